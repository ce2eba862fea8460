package sandbox

import (
	"bytes"
	"errors"
	"io"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/emersion/go-message/mail"
	"golang.org/x/net/html"
)

// Message is a mail that the inbox has accepted.
type Message struct {
	Number    int // in order of arrival, from 1
	At        time.Time
	From      string   // the From header, decoded
	To        []string // the envelope's accepted recipients
	Subject   string
	MessageID string // without its angle brackets
	Text      string // with \n between lines
	HTML      string
	Links     []string // each http(s) address once: the text's, then the HTML's
	Header    mail.Header
	Raw       []byte
}

// Link returns the first link that contains part, such as "/r/", or "" if none does.
func (m Message) Link(part string) string {
	if i := slices.IndexFunc(m.Links, func(link string) bool { return strings.Contains(link, part) }); i >= 0 {
		return m.Links[i]
	}
	return ""
}

func parseMessage(raw []byte) (Message, error) {
	reader, err := mail.CreateReader(bytes.NewReader(raw))
	if err != nil {
		return Message{}, err
	}
	m := Message{Raw: raw, Header: reader.Header}
	var problems [4]error
	m.From, problems[0] = m.Header.Text("From")
	m.Subject, problems[1] = m.Header.Subject()
	m.MessageID, problems[2] = m.Header.MessageID()
	problems[3] = m.readBodies(reader)
	m.findLinks()
	return m, errors.Join(problems[:]...)
}

func (m *Message) readBodies(reader *mail.Reader) error {
	for {
		part, err := reader.NextPart()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		body, err := io.ReadAll(part.Body)
		if err != nil {
			return err
		}
		header, inline := part.Header.(*mail.InlineHeader)
		if !inline {
			continue
		}
		switch mediaType, _, _ := header.ContentType(); mediaType {
		case "text/html":
			m.HTML += string(body)
		case "text/plain", "":
			m.Text += strings.ReplaceAll(string(body), "\r\n", "\n")
		}
	}
}

// linkInText leaves out the punctuation that follows an address in a sentence.
var linkInText = regexp.MustCompile(`https?://[^\s<>"]*[^\s<>".,;:!?)]`)

func (m *Message) findLinks() {
	links := linkInText.FindAllString(m.Text, -1)
	if doc, err := html.Parse(strings.NewReader(m.HTML)); err == nil {
		for _, a := range elements(doc, "a") {
			links = append(links, attribute(a, "href"))
		}
	}
	for _, link := range links {
		web := strings.HasPrefix(link, "http://") || strings.HasPrefix(link, "https://")
		if web && !slices.Contains(m.Links, link) {
			m.Links = append(m.Links, link)
		}
	}
}
