package api

import "keeper/internal/rules/connection"

// Bounce reports that mail to an address did not arrive.
type Bounce struct {
	Email  string `json:"email"`
	Reason string `json:"reason,omitzero"`
}

// Bounced names the connections that have an address which bounced.
type Bounced struct {
	Email       string   `json:"email"`
	Connections []string `json:"connections"`
}

// Retried counts the notices that a retry queued, and those that it dropped as no longer true.
type Retried struct {
	Queued  int `json:"queued"`
	Dropped int `json:"dropped"`
}

// InviteRequest says whom to invite.
type InviteRequest struct {
	Provider      string            `json:"provider"`
	Status        connection.Status `json:"status,omitzero"`
	MissingScopes bool              `json:"missing_scopes,omitzero"`
	DryRun        bool              `json:"dry_run,omitzero"`
	After         string            `json:"after,omitzero"`
}

// Invitations is one batch of those who match. Next is empty after the last.
type Invitations struct {
	Invited []Invitee `json:"invited"`
	Skipped []Invitee `json:"skipped"`
	Next    string    `json:"next"`
}

// Invitee is one connection of a batch.
type Invitee struct {
	ID    string `json:"id"`
	Email string `json:"email"`
	Why   string `json:"why,omitzero"` // it was skipped
}
