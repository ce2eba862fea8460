package store

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/text/encoding/unicode"

	"keeper/internal/rules/blame"
	"keeper/internal/rules/connection"
	"keeper/store/internal/kv"
)

// stock leaves a closed store with n connections, a notice and a provider's state.
func stock(t *testing.T, o Options, n int) (linkKey []byte) {
	t.Helper()
	s := open(t, o)
	put(t, s, samples(n)...)
	setProvider(t, s, &blame.ProviderState{BrakedAt: t0}, mail("m", t0))
	ok(t, s.Close())
	return s.LinkKey()
}

// whole checks that a store opens and holds all that stock put in.
func whole(t *testing.T, o Options, n int, linkKey []byte) {
	t.Helper()
	s, all := open(t, o), samples(n)
	same(t, "link key", s.LinkKey(), linkKey)
	same(t, "connections", must(s.List(t.Context(), Filter{Limit: n + 1})).Connections, all)
	same(t, "by address", ids(must(s.List(t.Context(), Filter{Email: all[0].Email})).Connections), ids(all[:1]))
	same(t, "count", must(s.Counts(t.Context()))["books"][connection.Active], n)
	same(t, "waiting", len(must(s.Upcoming(t.Context(), books, n+1))), n)
	same(t, "notices", must(s.NoticesTo(t.Context(), "accounts@example.com", 9)), []connection.Notice{mail("m", t0)})
	same(t, "provider", must(s.ProviderState(t.Context(), "books")).BrakedAt, t0)
	ok(t, s.Close())
}

func folder(of string) map[string]string {
	files := map[string]string{}
	for _, path := range must(filepath.Glob(filepath.Join(filepath.Dir(of), "*"))) {
		files[filepath.Base(path)] = string(must(os.ReadFile(path)))
	}
	return files
}

func TestOpenRefusesWhatItCannotReadAndChangesNothing(t *testing.T) {
	page := int64(os.Getpagesize())
	for name, c := range map[string]struct {
		harm func(*testing.T, Options) error
		want string
	}{
		"empty":     {func(_ *testing.T, o Options) error { return os.Truncate(o.Path, 0) }, "keeper restore"},
		"a stump":   {func(_ *testing.T, o Options) error { return os.Truncate(o.Path, 100) }, "keeper restore"},
		"one page":  {func(_ *testing.T, o Options) error { return os.Truncate(o.Path, page) }, "keeper restore"},
		"truncated": {func(_ *testing.T, o Options) error { return os.Truncate(o.Path, 6*page) }, "cut short"},
		"zeroed": {func(_ *testing.T, o Options) error {
			size := must(os.Stat(o.Path)).Size()
			return errors.Join(os.Truncate(o.Path, 2*page), os.Truncate(o.Path, size))
		}, "keeper restore"},
		"foreign": {func(_ *testing.T, o Options) error {
			return os.WriteFile(o.Path, bytes.Repeat([]byte("text "), 9000), 0o600)
		}, "keeper restore"},
		"missing":     {func(_ *testing.T, o Options) error { return os.Remove(o.Path) }, "there was a store"},
		"missing key": {func(_ *testing.T, o Options) error { return os.Remove(o.KeyFile) }, "put it back"},
		"short key":   {func(_ *testing.T, o Options) error { return os.WriteFile(o.KeyFile, []byte("c2hvcnQ="), 0o600) }, "32 bytes"},
		"wrong key": {func(_ *testing.T, o Options) error {
			return os.WriteFile(o.KeyFile, []byte(strings.Repeat("A", 43)), 0o600)
		}, "wrong key"},
		"newer": {func(t *testing.T, o Options) error {
			s := open(t, o)
			return errors.Join(editHeader(t.Context(), s.db, o, func(h *kv.Header) error { h.Format++; return nil }), s.Close())
		}, "newer keeper"},
	} {
		t.Run(name, func(t *testing.T) {
			o := fileOptions(t)
			stock(t, o, 100)
			ok(t, c.harm(t, o))
			before := folder(o.Path)
			for range 2 { // the first refusal must leave no lock behind
				_, err := Open(t.Context(), o)
				says(t, err, c.want)
			}
			for name, content := range folder(o.Path) {
				same(t, name+" is unchanged", content == before[name], true)
			}
		})
	}
}

func TestAFileCutShortWhileOpenGivesErrors(t *testing.T) {
	for _, size := range []int{0, 2 * os.Getpagesize()} {
		o := fileOptions(t)
		s := open(t, o)
		put(t, s, samples(100)...)
		ok(t, os.Truncate(o.Path, int64(size)))
		for range 2 {
			_, err := s.Get(t.Context(), "c00050")
			says(t, err, "damaged")
			says(t, s.db.Commit(t.Context(), []kv.Write{{Key: "ca", Value: []byte("a")}}), "damaged")
		}
	}
}

func TestASecondOpenOfAFileFailsAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o, start := fileOptions(t), time.Now()
		open(t, o)
		_, err := Open(t.Context(), o)
		is(t, err, ErrBusy)
		same(t, "waited", time.Since(start), 0)
	})
}

func TestAKeyFileReadsHoweverItWasSaved(t *testing.T) {
	o := fileOptions(t)
	link := stock(t, o, 1)
	text := strings.TrimSpace(string(must(os.ReadFile(o.KeyFile))))
	for _, saved := range []string{
		"\ufeff" + text + "\r\n", " " + text[:20] + "\n" + text[20:43],
		must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text + "\r\n")),
	} {
		ok(t, os.WriteFile(o.KeyFile, []byte(saved), 0o600))
		whole(t, o, 1, link)
	}
}

func TestANewStoreNeedsAKeyOrLeaveToMakeOne(t *testing.T) {
	o := fileOptions(t)
	o.GenerateKey = false
	_, err := Open(t.Context(), o)
	says(t, err, "openssl rand")

	o.GenerateKey = true
	ok(t, os.WriteFile(o.Path+".tmp", []byte("left by a kill during the first start"), 0o600))
	open(t, o)
	for name := range folder(o.Path) {
		same(t, name, must(os.Stat(filepath.Join(filepath.Dir(o.Path), name))).Mode(), 0o600)
	}
}

func TestTheFileHoldsNoTokenOrAddress(t *testing.T) {
	o := fileOptions(t)
	link := stock(t, o, 3)
	file := string(must(os.ReadFile(o.Path)))
	same(t, "ids are in the clear", strings.Contains(file, "c00002"), true)
	for _, private := range []string{"refresh-", "example.com", string(link)} {
		same(t, "holds "+private, strings.Contains(file, private), false)
	}
}

func TestTheFileStopsGrowingUnderSteadyUse(t *testing.T) {
	o := fileOptions(t)
	s, all := open(t, o), samples(50)
	sizeAfter := func(rounds int) int64 {
		for range rounds {
			for _, c := range all {
				c.NextRefreshAt = c.NextRefreshAt.Add(time.Hour)
				c.Grant.ExpiresAt = c.Grant.ExpiresAt.Add(day)
			}
			put(t, s, all...)
			key := all[0].NextRefreshAt.String()
			ok(t, s.PutNotices(t.Context(), mail(key, t0)))
			ok(t, s.DeleteNotices(t.Context(), key))
		}
		return must(os.Stat(o.Path)).Size()
	}
	if early, late := sizeAfter(10), sizeAfter(60); late > early*5/4 {
		t.Errorf("grew from %d to %d bytes", early, late)
	}
}

func TestAnIdleExpiryThatFallsDueOvertakesABacklogWithinSeconds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, urgent := open(t, fileOptions(t)), sample("z")
		put(t, s, samples(500)...)
		must(s.Claim(t.Context(), books, t0, 1, time.Hour))
		urgent.Grant.IdleExpiresAt = t0
		put(t, s, urgent)
		time.Sleep(time.Second)
		same(t, "next", must(s.Claim(t.Context(), books, t0, 1, time.Hour)), []string{"z"})
	})
}
