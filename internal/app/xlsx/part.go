package xlsx

import (
	"archive/zip"
	"encoding/xml"
	"errors"
	"io"
	"slices"

	"golang.org/x/net/html/charset"
)

// maxAttributes bounds those of one element, which the decoder makes all at once. No cell holds that many characters.
const maxAttributes = 50_000

// A part reads one XML file of the archive. It keeps no stack of elements, so their depth costs nothing.
type part struct {
	content io.ReadCloser
	decoder *xml.Decoder
	depth   int
	signs   int   // equals signs read since the last token
	err     error // io.EOF after the end of a part that was whole
}

func openPart(file *zip.File) (*part, error) {
	if file == nil {
		return nil, ErrDamaged
	}
	content, err := file.Open()
	if err != nil {
		return nil, ErrDamaged
	}
	p := &part{content: content}
	p.decoder = xml.NewDecoder(p)
	p.decoder.CharsetReader = charset.NewReaderLabel
	return p, nil
}

// Read feeds the decoder.
func (p *part) Read(buffer []byte) (int, error) {
	if p.signs > maxAttributes {
		return 0, ErrDamaged
	}
	n, err := p.content.Read(buffer)
	for _, b := range buffer[:n] {
		if b == '=' {
			p.signs++
		}
	}
	return n, err
}

// next is nil at the end, and after an error.
func (p *part) next() xml.Token {
	if p.err != nil {
		return nil
	}
	token, err := p.decoder.RawToken()
	p.signs = 0
	switch token.(type) {
	case xml.StartElement:
		p.depth++
	case xml.EndElement:
		p.depth--
	}
	if p.depth < 0 || err != nil && (p.depth > 0 || !errors.Is(err, io.EOF)) {
		err = ErrDamaged
	}
	p.err = err
	return token
}

// close reports whether all that was read was sound.
func (p *part) close() error {
	_ = p.content.Close()
	if errors.Is(p.err, io.EOF) {
		return nil
	}
	return p.err
}

// nextChild moves to the next child of the element whose start left the part at depth. It passes over the rest of the last.
func (p *part) nextChild(depth int) (xml.StartElement, bool) {
	for p.depth >= depth && p.err == nil {
		if e, ok := p.next().(xml.StartElement); ok && p.depth == depth+1 {
			return e, true
		}
	}
	return xml.StartElement{}, false
}

// children visits those of the element that has just begun. With none begun, it visits the root.
func (p *part) children(yield func(xml.StartElement) bool) {
	depth := p.depth
	for {
		e, ok := p.nextChild(depth)
		if !ok || !yield(e) {
			return
		}
	}
}

// appendText adds the text of the element that has just begun.
func (p *part) appendText(text []byte) []byte {
	for depth := p.depth; p.depth >= depth && p.err == nil; {
		if data, ok := p.next().(xml.CharData); ok && p.depth == depth {
			text = append(text, data...)
		}
	}
	return text
}

// eachElement visits the elements of a name at any depth, or all of them if name is empty.
func eachElement(file *zip.File, name string, visit func(xml.StartElement) error) error {
	p, err := openPart(file)
	if err != nil {
		return err
	}
	for p.err == nil {
		if e, ok := p.next().(xml.StartElement); ok && (name == "" || e.Name.Local == name) {
			p.err = visit(e)
		}
	}
	return p.close()
}

func attribute(e xml.StartElement, name string) string {
	i := slices.IndexFunc(e.Attr, func(a xml.Attr) bool { return a.Name.Local == name && a.Name.Space != "xmlns" })
	if i < 0 {
		return ""
	}
	return e.Attr[i].Value
}
