package api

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
