// Package brand owns how the operator's application looks to its users, in mail and on pages.
package brand

import (
	"bytes"
	"errors"
	"fmt"
	"image"
	_ "image/gif" // the formats that mail programs show
	_ "image/jpeg"
	_ "image/png"
	"math"
	"strings"
)

// Brand is the [brand] section, checked. Any part may be zero.
type Brand struct {
	SupportEmail string
	AppURL       string
	Logo         *Logo
	Color        Color
}

// Logo is an image, with the size at which it is shown.
type Logo struct {
	Data          []byte
	Format        string // "png", "jpeg" or "gif"
	Width, Height int
}

// Every mail and page carries the logo, and must leave room for its button on a phone's first screen.
const (
	maxLogoBytes                = 100 << 10
	maxLogoWidth, maxLogoHeight = 160, 32
)

// ReadLogo checks an image file's content.
func ReadLogo(data []byte) (*Logo, error) {
	size, format, err := image.DecodeConfig(bytes.NewReader(data))
	if err != nil || size.Width == 0 || size.Height == 0 {
		return nil, errors.New("not a PNG, JPEG or GIF image; save it as a PNG, since many mail programs show no SVG or WebP")
	}
	if len(data) > maxLogoBytes {
		return nil, fmt.Errorf("the image is larger than %d KB; scale it down, to about %d pixels high", maxLogoBytes>>10, 2*maxLogoHeight)
	}
	scale := min(1, maxLogoWidth/float64(size.Width), maxLogoHeight/float64(size.Height))
	scaled := func(pixels int) int { return max(1, int(math.Round(float64(pixels)*scale))) }
	return &Logo{Data: data, Format: format, Width: scaled(size.Width), Height: scaled(size.Height)}, nil
}

// Color is the colour of buttons, as "#1f5fd1". Empty is keeper's own.
type Color string

// ParseColor reads "#1f5fd1" or "#15d".
func ParseColor(text string) (Color, error) {
	digits, ok := strings.CutPrefix(strings.ToLower(strings.TrimSpace(text)), "#")
	if len(digits) == 3 {
		digits = string([]byte{digits[0], digits[0], digits[1], digits[1], digits[2], digits[2]})
	}
	if !ok || len(digits) != 6 || strings.Trim(digits, "0123456789abcdef") != "" {
		return "", errors.New(`not a colour; write # and six hexadecimal digits, as in "#1f5fd1"`)
	}
	return Color("#" + digits), nil
}

// Ink is white or black, whichever has the greater contrast on c by WCAG's measure.
func (c Color) Ink() Color {
	var r, g, b uint8
	_, _ = fmt.Sscanf(string(c), "#%02x%02x%02x", &r, &g, &b) // keeper's own is dark, like zero
	linear := func(channel uint8) float64 {
		v := float64(channel) / 255
		if v <= 0.04045 {
			return v / 12.92
		}
		return math.Pow((v+0.055)/1.055, 2.4)
	}
	if light := 0.2126*linear(r) + 0.7152*linear(g) + 0.0722*linear(b) + 0.05; light/0.05 > 1.05/light {
		return "#000000"
	}
	return "#ffffff"
}
