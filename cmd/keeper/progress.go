package main

import (
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"golang.org/x/term"
)

func isTerminal(stream any) bool {
	f, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

// progress is a bar on a terminal, and nothing anywhere else. Work that is over at once draws none.
type progress struct {
	to      io.Writer // nil if it is no terminal
	label   string
	drawnAt time.Time
	visible bool
}

func newProgress(to io.Writer, label string) *progress {
	if !isTerminal(to) {
		return &progress{}
	}
	return &progress{to: to, label: label, drawnAt: time.Now()}
}

func (p *progress) draw(done, total int64) {
	const width = 30
	if p.to == nil || total <= 0 || time.Since(p.drawnAt) < 100*time.Millisecond {
		return
	}
	done = min(done, total)
	fmt.Fprintf(p.to, "\r%s [%-*s] %3d%%", p.label, width, strings.Repeat("=", int(width*done/total)), 100*done/total)
	p.drawnAt = time.Now()
	p.visible = true
}

func (p *progress) clear() {
	if p.visible {
		fmt.Fprint(p.to, "\r\x1b[K")
		p.visible = false
	}
}
