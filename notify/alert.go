package notify

import "strings"

// Alert words a mail for the operator. In text, blank lines part paragraphs, lines that
// begin with "- " make a list, and backticks mark a command. The caller sets the ID.
func (t *Templates) Alert(to, subject, text string) (Message, error) {
	m, err := t.render(func(set *templateSet) (Message, error) { return set.alert(t.alertView(subject, text)) })
	m.To = to
	return m, err
}

// alertView is what alert.txt, alert.html and the phrases about an alert see.
type alertView struct {
	App, Heading, Text string
	Brand              brandView
	Blocks             []block
	Footer             string // from words.txt
}

// A block is the lines of a paragraph, or the entries of a list.
type block struct {
	List  bool
	Lines []alertLine
}

type alertLine string

// A span is a stretch of a line. Code is what stood in backticks.
type span struct {
	Text string
	Code bool
}

// Spans parts the line at its backticks, if they are paired.
func (l alertLine) Spans() []span {
	parts := strings.Split(string(l), "`")
	if len(parts)%2 == 0 {
		return []span{{Text: string(l)}}
	}
	spans := make([]span, len(parts))
	for i, part := range parts {
		spans[i] = span{Text: part, Code: i%2 == 1}
	}
	return spans
}

func (t *Templates) alertView(subject, text string) alertView {
	v := alertView{App: t.app, Brand: t.brandView(), Heading: oneLine(subject, 160), Text: strings.TrimSpace(text)}
	parted := true
	for line := range strings.Lines(v.Text) {
		line, listed := strings.CutPrefix(strings.TrimSpace(line), "- ")
		if line != "" {
			if parted || v.Blocks[len(v.Blocks)-1].List != listed {
				v.Blocks = append(v.Blocks, block{List: listed})
			}
			last := &v.Blocks[len(v.Blocks)-1]
			last.Lines = append(last.Lines, alertLine(line))
		}
		parted = line == ""
	}
	return v
}

func (s *templateSet) alert(v alertView) (Message, error) {
	defer s.meter.begin()()
	w := writer{set: s}
	v.Footer = w.phrase("alert_footer", v)
	return w.message("alert", frame{App: v.App, Language: "en", Brand: v.Brand, Subject: w.phrase("alert_subject", v), Footer: v.Footer}, v)
}
