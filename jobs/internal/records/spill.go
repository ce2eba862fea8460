package records

import (
	"log/slog"
	"sync/atomic"

	"github.com/fxamacker/cbor/v2"

	"keeper/internal/base/spillfile"
	"keeper/jobs/internal/settings"
)

// spill keeps answers in the state folder while the store cannot take them.
type spill struct {
	key  []byte
	node int64 // zero if leases end with the process
	log  *slog.Logger

	recovered       atomic.Bool                       // what earlier processes left has been stored
	reserved        atomic.Pointer[settings.Settings] // those that the file's size suits
	inMemory, saved atomic.Int64

	turn  chan struct{}   // held to use the file
	file  *spillfile.File // nil if the state folder cannot be written
	named bool            // the file has the entry that names this node
}

func (s *spill) lock() (unlock func()) {
	s.turn <- struct{}{}
	return func() { <-s.turn }
}

// recover hands each answer that an earlier process left to store, then that process's node to takeOver,
// and takes a file for this one.
func (s *spill) recover(cfg *settings.Settings, takeOver func(int64) error, store func(*Answer) error) error {
	defer s.lock()()
	if s.recovered.Load() {
		return nil
	}
	files, err := spillfile.OpenAll(cfg.StateDir, s.key, !cfg.Store.NoSync)
	if err != nil {
		s.log.Warn("the state folder cannot hold answers that the store does not take", "error", err)
	}
	if err = s.empty(files, takeOver, store); err == nil && len(files) > 0 {
		s.file, files = files[0], files[1:]
	}
	for _, f := range files {
		f.Close()
	}
	s.recovered.Store(err == nil)
	return err
}

func (s *spill) empty(files []*spillfile.File, takeOver func(int64) error, store func(*Answer) error) error {
	var answers []*Answer
	var nodes []int64
	for _, f := range files {
		for _, entry := range f.Entries {
			switch a := new(Answer); {
			case answerDecoding.Unmarshal(entry, a) != nil:
			case a.Node != 0:
				nodes = append(nodes, a.Node)
			default:
				answers = append(answers, a)
			}
		}
	}
	s.saved.Store(int64(len(answers)))
	for _, a := range answers {
		if err := store(a); err != nil {
			return err
		}
	}
	s.saved.Store(0)
	for _, node := range nodes {
		if err := takeOver(node); err != nil {
			return err
		}
	}
	for _, f := range files {
		s.clear(f)
	}
	return nil
}

// name writes which node this is, so that a process which finds the file unlocked knows that node to have ended.
// It stands only during trouble: a copy of a healthy node's folder must not pass for the remains of a dead one.
func (s *spill) name() {
	if s.node != 0 && s.file != nil && !s.named {
		s.named = s.append(&Answer{Node: s.node})
	}
}

func (s *spill) append(a *Answer) bool {
	entry, err := answerEncoding.Marshal(a)
	return err == nil && s.file.Append(entry) == nil
}

// troubled says whether the store is failing.
func (s *spill) troubled(failing bool) {
	if s.node == 0 {
		return
	}
	defer s.lock()()
	if failing {
		s.name()
	} else if s.named && s.file != nil && s.saved.Load() == 0 {
		s.clear(s.file)
	}
}

// clear may fail: an answer that is stored twice counts once.
func (s *spill) clear(f *spillfile.File) {
	s.named = false
	if err := f.Clear(); err != nil {
		s.log.Warn("cannot clear stored answers from the state folder", "error", err)
	}
}

// reserve sets aside room for an answer to every request that can be out, while the disk has it.
func (s *spill) reserve(cfg *settings.Settings) {
	const perAnswer = 8 << 10
	if s.reserved.Load() == cfg {
		return
	}
	defer s.lock()()
	answers := 8
	for _, p := range cfg.Providers {
		answers += 2 * p.Concurrency()
	}
	if s.reserved.Load() != cfg && s.file != nil {
		if err := s.file.Reserve(int64(answers) * perAnswer); err != nil {
			s.log.Warn("cannot set aside room for answers that the store does not take", "error", err)
		}
	}
	s.reserved.Store(cfg)
}

func (s *spill) close() {
	defer s.lock()()
	if n := s.saved.Load(); n > 0 {
		s.log.Warn("new tokens are waiting in the state folder; start keeper again with that folder, and it stores them", "answers", n)
	}
	if s.file != nil {
		s.file.Close()
		s.file = nil
	}
}

// A waiting answer is one on its way to the store.
type waiting struct {
	*spill
	answer *Answer

	state         atomic.Int32
	done, isSaved bool // under the lock
}

// The states of a waiting answer. Nearly all are stored in time, and never take the lock.
const (
	committing = iota
	late
	storedInTime
)

// save puts the answer in the file, unless it is there, and reports whether it is safe.
func (w *waiting) save() bool {
	if w.state.CompareAndSwap(committing, late) {
		w.inMemory.Add(1) // before the lock, since the state folder may hang as well
	} else if w.state.Load() == storedInTime {
		return true
	}
	defer w.lock()()
	if w.done || w.isSaved || w.file == nil {
		return w.done || w.isSaved
	}
	if w.isSaved = w.append(w.answer); w.isSaved {
		w.saved.Add(1)
		w.inMemory.Add(-1)
		w.name()
	}
	return w.isSaved
}

// end ends the wait. An answer that was not stored stays in the file, for the next process.
func (w *waiting) end(stored bool) {
	if w.state.CompareAndSwap(committing, storedInTime) {
		return
	}
	defer w.lock()()
	switch w.done = true; {
	case !w.isSaved:
		w.inMemory.Add(-1)
	case stored && w.saved.Add(-1) == 0:
		w.clear(w.file)
	}
}

// Times are kept whole, since an attempt is known by its own, and secrets are not masked. These options are valid.
var (
	answerEncoding, _ = cbor.EncOptions{Time: cbor.TimeRFC3339NanoUTC, TextMarshaler: cbor.TextMarshalerNone}.EncMode()
	answerDecoding, _ = cbor.DecOptions{UTF8: cbor.UTF8DecodeInvalid}.DecMode()
)
