package textfile

import (
	"bytes"
	"slices"
	"testing"
)

func judged(t *testing.T, page, text string) (isWestern bool, likely []string) {
	t.Helper()
	enc, err := lookup(page)
	if err != nil {
		t.Fatal(err)
	}
	isWestern, likely, err = CodePages(bytes.NewReader(saved(t, enc, "id,name\n1,"+text+"\n")))
	if err != nil {
		t.Fatal(err)
	}
	return isWestern, likely
}

func TestWesternNamesPassForWindows1252(t *testing.T) {
	for _, name := range []string{
		"Café “Zoë” €5", "Søren Kjær", "Hélène Lefèvre-Bœuf", "José Muñoz Ibáñez", "João Gonçalves Simões", "Müller & Söhne, Größe",
		"MÜLLER", "Niccolò Cantù", "O’Brien – £5", "Åsa Väänänen", "Acme® Ltd", "Françoise Lemaître", "«Société»", "Conceição", "Gätâ",
	} {
		if isWestern, likely := judged(t, "windows-1252", name); !isWestern {
			t.Errorf("%s was taken for %v", name, likely)
		}
	}
}

func TestOtherCodePagesAreSuggestedByName(t *testing.T) {
	for page, names := range map[string][]string{
		"windows-1250": {
			"Paweł Wiśniewski", "Paweł", "Wiśniewski", "Łukasz", "Bożena", "Kamiński", "Jastrzębski", "Dąbrowski", "SPÓŁKA Łódź",
			"Dvořák", "Němec", "Černý", "Jiří", "Petrović", "Kovač", "Erdős", "Ştefan",
		},
		"iso-8859-2":   {"Wiśniewski", "Šimek"},
		"windows-1254": {"Yılmaz Şahin Erdoğan"},
		"windows-1257": {"Bērziņš"},
		"windows-1251": {"Пример", "ООО Ромашка"},
		"windows-1253": {"Παπαδόπουλος"},
		"macintosh":    {"Café Müller"},
		"ibm850":       {"Café Müller"},
		"shift_jis":    {"株式会社サンプル"},
		"euc-kr":       {"예시 주식회사"},
		"gbk":          {"北京示例公司"},
	} {
		for _, name := range names {
			if isWestern, likely := judged(t, page, name); isWestern || !slices.Contains(likely, page) {
				t.Errorf("%s in %s: Western %t, likely %v", name, page, isWestern, likely)
			}
		}
	}
}
