package textfile

import (
	"bufio"
	"errors"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// A codePage is an encoding that is not Unicode, and the words that it is used for.
type codePage struct {
	name  string
	spell func(word string) bool
}

var western = latin("àâçéèêëîïôùûüÿœ", "äöüßé", "áéíóúüñ", "áàâãçéêíóôõúü", "àèéìòóù", "àçèéíïòóúü", "æøåéóü", "åäöéüšž", "áéíóúèëïöü")

var central = latin("ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "áéíóöőúüű", "čćđšž", "ăâîşţ", "äöüßé")

// anyWestern takes in names that mix the letters of several languages.
var anyWestern = latin("àáâãäåæçèéêëìíîïñòóôõöøùúûüÿœßšž")

// codePages lists the commoner first. Windows-1252, which is assumed, leads.
var codePages = []codePage{
	{"windows-1252", func(word string) bool { return western(word) && !unwestern.MatchString(word) }},
	{"windows-1250", central},
	{"iso-8859-2", central},
	{"windows-1254", latin("çğıİöşüâ")},
	{"windows-1257", latin("ąčęėįšųūž", "āčēģīķļņšūž", "äöõüšž")},
	{"macintosh", western},
	{"ibm850", western},
	{"windows-1251", script(unicode.Cyrillic)},
	{"windows-1253", script(unicode.Greek)},
	{"shift_jis", script(unicode.Han, unicode.Hiragana, fullKatakana)},
	{"euc-kr", script(unicode.Hangul)},
	{"gbk", script(unicode.Han)},
}

var fullKatakana = &unicode.RangeTable{R16: []unicode.Range16{{Lo: 0x30a0, Hi: 0x30ff, Stride: 1}}}

// unwestern is where Western languages do not put a letter, but Windows-1252 puts it for another:
// Kamiñski for Kamiński, Petroviæ for Petrović, Nìmec for Němec, Kovaè for Kovač.
var unwestern = regexp.MustCompile(`(?i)ñ[b-df-hj-np-tv-z]|iæ|ì\pL|ù\pL|[aeo]è($|\PL)|(^|\PL)è\pL\pL|ê[bgk]|õ([^e]|$)|œ([^uil]|$)|[^[:ascii:]]{4}`)

var (
	// misplaced is a capital inside a word, or a sign in the place of a letter: CafŽ, £ukasz, Bo¿ena.
	misplaced = regexp.MustCompile(`\p{Ll}[^\P{Lu}A-Z]|^[£©®ªº]\pL|\pL[£©¿¡«]|\p{Ll}[®»]\pL`)
	mixedCase = regexp.MustCompile(`\p{Ll}\p{Lu}|\p{Lu}\p{Lu}\p{Ll}|\pL[^\pL\s]\pL`)
	signs     = "‘’“”„–—…•€£°ºª©®™«»·´¿¡§×\u00a0\u00ad"
)

// latin accepts a word whose letters beyond ASCII all belong to one of the alphabets.
func latin(alphabets ...string) func(string) bool {
	for i, alphabet := range alphabets {
		alphabets[i] = alphabet + strings.ToUpper(alphabet) + signs
	}
	return func(word string) bool {
		return !misplaced.MatchString(word) && slices.ContainsFunc(alphabets, func(alphabet string) bool {
			return !strings.ContainsFunc(word, func(r rune) bool {
				return r >= utf8.RuneSelf && !strings.ContainsRune(alphabet, r)
			})
		})
	}
}

// script accepts a word that is wholly in the given scripts.
func script(tables ...*unicode.RangeTable) func(string) bool {
	return func(word string) bool {
		return !mixedCase.MatchString(word) && !strings.ContainsFunc(word, func(r rune) bool {
			return !unicode.In(r, tables...) && !unicode.IsSpace(r) && !strings.ContainsRune(signs, r)
		})
	}
}

// CodePages judges text that is not UTF-8 by its words. It reports whether every one reads well as
// Windows-1252. If not, likely names up to three encodings that make sense of the most words.
func CodePages(r io.Reader) (isWestern bool, likely []string, err error) {
	words, err := undecodedWords(r)
	if err != nil {
		return false, nil, err
	}
	counts := make([]int, len(codePages))
	isWestern = true
	for word := range words {
		var fit []int
		for i, page := range codePages {
			if page.spell(page.decode(word)) {
				fit = append(fit, i)
				counts[i]++
			}
		}
		isWestern = isWestern && (slices.Contains(fit, 0) || len(fit) == 0 && anyWestern(codePages[0].decode(word)))
	}
	for i, most := 0, max(1, slices.Max(counts)); !isWestern && i < len(counts) && len(likely) < 3; i++ {
		if counts[i] == most {
			likely = append(likely, codePages[i].name)
		}
	}
	return isWestern, likely, nil
}

// decode gives U+FFFD, which is in no alphabet, for bytes that the code page lacks.
func (p codePage) decode(word string) string {
	enc, _ := lookup(p.name) // each is a registered name
	text, _ := enc.NewDecoder().String(word)
	return text
}

// undecodedWords collects the distinct words that are not UTF-8. It splits them at the ASCII spaces,
// digits and punctuation that no code page uses as the second byte of a character.
func undecodedWords(r io.Reader) (map[string]bool, error) {
	const maxWords, maxLength, maxBytes = 5000, 200, 64 << 10
	words, in := map[string]bool{}, bufio.NewReader(r)
	var word []byte
	for size := 0; len(words) < maxWords && size < maxBytes; {
		b, err := in.ReadByte()
		if err == nil && b >= '@' && len(word) < maxLength {
			word = append(word, b)
			continue
		}
		if !utf8.Valid(word) && !words[string(word)] {
			words[string(word)] = true
			size += len(word)
		}
		if word = word[:0]; errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
	}
	return words, nil
}
