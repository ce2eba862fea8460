package notify

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/textproto"
	"regexp"
	"slices"
	"strings"

	"github.com/emersion/go-message"
)

// How much of a notification is read. Its report comes before the mail that it returns.
const (
	maxBounce      = 1 << 20
	maxBounceLines = 10_000
	maxBounceParts = 50 // nested or not
	maxBounceField = 2000
	maxRecipients  = 200
)

// A Bounce is one recipient that a mail server has given up on.
type Bounce struct{ Address, Reason string }

var errNoReport = fmt.Errorf("this is not a delivery status notification: it has no message/delivery-status part "+
	"in its first megabyte, %d lines and %d parts", maxBounceLines, maxBounceParts)

// ReadBounces reads a delivery status notification (RFC 3464), and returns the recipients that failed.
// One that only tells of a delay or a success has none.
func ReadBounces(r io.Reader) ([]Bounce, error) {
	data, err := io.ReadAll(io.LimitReader(r, maxBounce))
	if err != nil {
		return nil, err
	}
	if bytes.HasPrefix(data, []byte("From ")) { // a mail server adds this line when it pipes to a command
		_, data, _ = bytes.Cut(data, []byte("\n"))
	}
	report := findReport(firstLines(data))
	if report == nil {
		return nil, errNoReport
	}
	var bounces []Bounce
	lines := bufio.NewReader(nil)
	for _, group := range blankLine.Split(string(firstLines(report)), -1) {
		lines.Reset(strings.NewReader(group + "\n\n"))
		fields, _ := textproto.NewReader(lines).ReadMIMEHeader() // what came before a bad line will do
		// Where the address forwards to another, only the original is the one that keeper knows.
		address := strings.Trim(untyped(cmp.Or(fields.Get("Original-Recipient"), fields.Get("Final-Recipient"))), "<>")
		if strings.HasPrefix(strings.ToLower(fields.Get("Action")), "failed") && CheckAddress(address) == nil {
			bounces = append(bounces, Bounce{address, reasonIn(fields)})
		}
		if len(bounces) > maxRecipients {
			return nil, fmt.Errorf("the notification names more than %d recipients, and keeper's mail has one", maxRecipients)
		}
	}
	return bounces, nil
}

func firstLines(data []byte) []byte {
	lines, end := 0, 0
	for line := range bytes.Lines(data) {
		if lines == maxBounceLines {
			break
		}
		lines++
		end += len(line)
	}
	return data[:end]
}

// opening is as much of a server's words as is searched. Those that tell come first.
func opening(text string) string { return text[:min(len(text), maxBounceField)] }

// reasonIn is the remote server's words, with the status where only that shows whose fault it is.
func reasonIn(fields textproto.MIMEHeader) string {
	status := Excerpt(fields.Get("Status"))
	reason := Excerpt(cmp.Or(untyped(fields.Get("Diagnostic-Code")), status))
	if SendersFault(status) && !SendersFault(reason) {
		return Excerpt(status + " " + reason)
	}
	return reason
}

var enhancedCode = regexp.MustCompile(`(?:^|[\s#(-])(5\.\d{1,3}\.\d{1,3})(?:[^.\d]|$)`)

// SendersFault reports whether the reason for a bounce lies in how the mail was sent, and says nothing of its recipient.
func SendersFault(reason string) bool {
	reason = opening(reason)
	var code string
	if found := enhancedCode.FindStringSubmatch(reason); found != nil {
		code = found[1]
	}
	// A bounce has prose around the reply, such as "returned to sender", so a missing mailbox outweighs a stray word.
	if words := addresses.ReplaceAllString(reason, ""); recipientWords.MatchString(words) {
		return operatorCode.MatchString(code) || senderWords.MatchString(words)
	}
	return blamesSender(code + " " + reason)
}

var blankLine = regexp.MustCompile(`\n\s*\n`)

// findReport returns the first status part. It does not look inside a returned or forwarded message.
func findReport(data []byte) (report []byte) {
	entity, _ := message.Read(bytes.NewReader(data)) // an unknown character set is an error that leaves the entity usable
	if entity == nil {
		return nil
	}
	parts := 0
	_ = entity.Walk(func(_ []int, part *message.Entity, _ error) error { // the returned mail is often cut short
		parts++
		if parts > maxBounceParts || len(part.Header.Get("Content-Type")) > maxBounceField {
			return errStopWalking
		}
		kind, _, _ := part.Header.ContentType()
		if kind != "message/delivery-status" && kind != "message/global-delivery-status" {
			return nil
		}
		report, _ = io.ReadAll(part.Body) // what came before a break will do
		return errStopWalking
	})
	return report
}

var errStopWalking = errors.New("enough has been read")

// untyped drops the "rfc822;" or "smtp;" that a field begins with.
func untyped(field string) string {
	if _, value, typed := strings.Cut(field, ";"); typed {
		field = value
	}
	return strings.TrimSpace(field)
}

// Spellings returns the ways in which an address may be on file: with its domain in punycode, and in its own letters.
func Spellings(address string) ([]string, error) {
	wire, err := wireAddress(address)
	if err != nil {
		return nil, err
	}
	local, domain, _ := strings.Cut(wire, "@")
	domain, _ = domains.ToUnicode(domain) // wireAddress has checked it
	return slices.Compact([]string{wire, local + "@" + domain}), nil
}
