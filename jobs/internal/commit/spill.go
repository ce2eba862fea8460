package commit

import (
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"keeper/internal/base/spillfile"
)

// spill keeps answers in a file of the state folder while the store cannot take them.
type spill struct {
	key  []byte
	node int64 // zero if leases end with the process
	log  *slog.Logger

	opened          atomic.Bool  // what earlier processes left has been stored
	reserved        atomic.Int64 // the room that the file is known to have
	inMemory, saved atomic.Int64

	turn      chan struct{}   // held to use what follows
	file      *spillfile.File // nil if the state folder cannot be written
	named     bool            // the file has the entry that names this node
	refusedAt time.Time       // when the disk last had no room to set aside
}

func newSpill(key []byte, node int64, log *slog.Logger) *spill {
	return &spill{key: key, node: node, log: log, turn: make(chan struct{}, 1)}
}

func (s *spill) lock() (unlock func()) {
	s.turn <- struct{}{}
	return func() { <-s.turn }
}

// leftovers is what processes that have ended left in the state folder.
type leftovers struct {
	answers []*Answer
	nodes   []int64 // those processes, where they had leases
}

func leftoversIn(files []*spillfile.File) (left leftovers, err error) {
	for _, f := range files {
		for _, entry := range f.Entries {
			a, err := decodeAnswer(entry)
			switch {
			case err != nil:
				return left, fmt.Errorf("%w (%s: %w); run the keeper that wrote it", spillfile.ErrUnreadable, f.Path(), err)
			case a.Node != 0:
				left.nodes = append(left.nodes, a.Node)
			default:
				left.answers = append(left.answers, a)
			}
		}
	}
	return left, nil
}

// open has the leftovers stored, and only then clears their files and takes one for this process.
func (s *spill) open(dir string, durable bool, store func(leftovers) error) error {
	defer s.lock()()
	if s.opened.Load() {
		return nil
	}
	files, err := spillfile.OpenAll(dir, s.key, durable)
	defer func() {
		for _, f := range files {
			if f != s.file {
				f.Close()
			}
		}
	}()
	if errors.Is(err, spillfile.ErrUnreadable) {
		return err
	} else if err != nil {
		s.log.Warn("the state folder cannot hold answers that the store does not take", "error", err)
	}

	left, err := leftoversIn(files)
	if err != nil {
		return err
	}
	s.saved.Store(int64(len(left.answers)))
	if err := store(left); err != nil {
		return err
	}
	s.saved.Store(0)

	for _, f := range files {
		s.clear(f)
	}
	if len(files) > 0 {
		s.file = files[0]
	}
	s.opened.Store(true)
	return nil
}

// reserveAgain is how soon a disk that had no room is asked again.
const reserveAgain = 5 * time.Second

// reserve sets room aside while the disk has it.
func (s *spill) reserve(size int64) {
	if s.reserved.Load() >= size {
		return
	}
	defer s.lock()()
	if s.file == nil || time.Since(s.refusedAt) < reserveAgain {
		return
	}
	if err := s.file.Reserve(size); err != nil {
		if s.refusedAt.IsZero() {
			s.log.Warn("cannot set aside room for answers that the store does not take", "error", err)
		}
		s.refusedAt = time.Now()
		return
	}
	s.reserved.Store(size)
}

func (s *spill) append(a *Answer) bool { return s.file != nil && s.file.Append(a.encode()) == nil }

// name writes which node this is, so that a process which finds the file unlocked knows that node to have ended.
// It stands only during trouble: a copy of a healthy node's folder must not pass for the remains of a dead one.
func (s *spill) name() {
	if s.node != 0 && !s.named {
		s.named = s.append(&Answer{Node: s.node})
	}
}

// storeFailing and storeWorking begin and end the trouble during which the node is named.
func (s *spill) storeFailing() {
	if s.node == 0 {
		return // and so does not wait for a state folder that hangs with the store
	}
	defer s.lock()()
	s.name()
}

func (s *spill) storeWorking() {
	if s.node == 0 {
		return
	}
	defer s.lock()()
	if s.named && s.saved.Load() == 0 {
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

func (s *spill) close() {
	defer s.lock()()
	if n := s.saved.Load(); n > 0 {
		s.log.Warn("new tokens are waiting in the state folder; start keeper again with that folder, and it stores them", "answers", n)
	}
	if s.file != nil {
		s.file.Close()
	}
	s.file = nil
	s.named = false
}

// A waiting answer is one on its way to the store.
type waiting struct {
	spill  *spill
	answer *Answer
	state  atomic.Int32
}

// The states of a waiting answer, which only move on. Nearly all go from the first to the last, and never take the lock.
const (
	committing = iota
	inMemory   // its commit has failed or hung, and it is nowhere else
	inFile
	ended
)

func (s *spill) await(a *Answer) *waiting { return &waiting{spill: s, answer: a} }

// save puts the answer in the file, unless it is there, and reports whether it is safe.
func (w *waiting) save() bool {
	s := w.spill
	if w.state.CompareAndSwap(committing, inMemory) {
		s.inMemory.Add(1) // before the lock, since the state folder may hang as well
	}
	defer s.lock()()
	if w.state.Load() == inMemory && s.append(w.answer) {
		w.state.Store(inFile)
		s.saved.Add(1)
		s.inMemory.Add(-1)
		s.name()
	}
	return w.state.Load() != inMemory
}

// end ends the wait. An answer that was not stored stays in the file, for the next process.
func (w *waiting) end(stored bool) {
	if w.state.CompareAndSwap(committing, ended) {
		return
	}
	s := w.spill
	defer s.lock()()
	switch was := w.state.Swap(ended); {
	case was == inMemory:
		s.inMemory.Add(-1)
	case stored && s.saved.Add(-1) == 0:
		s.clear(s.file)
	}
}
