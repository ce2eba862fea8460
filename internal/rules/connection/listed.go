package connection

import "strconv"

// Listed is what imports last said of how a connection's people are reached. Each is empty if none has said.
type Listed struct {
	Email  string `cbor:"1,keyasint,omitempty"` // a digest, as Backup is
	Backup string `cbor:"2,keyasint,omitempty"`
	Muted  string `cbor:"3,keyasint,omitempty"`
}

// News returns an import's row without what it only repeats, and what has been listed once it is applied.
// An address may have been corrected since, or its person may have muted it, and the same file must undo neither.
func (l Listed) News(f Fields) (Fields, Listed) {
	repeats := func(last *string, said string) bool {
		same := *last == said
		*last = said
		return same
	}
	if f.Email != "" && repeats(&l.Email, addressDigest(f.Email)) {
		f.Email = ""
	}
	if f.BackupEmail != nil && repeats(&l.Backup, addressDigest(*f.BackupEmail)) {
		f.BackupEmail = nil
	}
	if f.Muted != nil && repeats(&l.Muted, strconv.FormatBool(*f.Muted)) {
		f.Muted = nil
	}
	return f, l
}
