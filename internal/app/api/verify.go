package api

// Verification is what one refresh showed of a provider, beside what its configuration expects.
type Verification struct {
	ID        string        `json:"id"`
	Provider  string        `json:"provider"`
	Preset    string        `json:"preset"`
	Refreshed bool          `json:"refreshed"`
	Error     string        `json:"error"`   // why not
	Matches   bool          `json:"matches"` // it was refreshed, and no check differs
	Checks    []Check       `json:"checks"`
	Unread    []UnreadField `json:"unread_fields"`
	Config    []string      `json:"config"` // lines for the provider's section
}

// Check is one comparison.
type Check struct {
	Topic    string `json:"topic"`
	Found    string `json:"found"`
	Expected string `json:"expected"`
	Result   string `json:"result"`
	Note     string `json:"note"`
}

// UnreadField is a field of the reply that keeper did not read. Its value may be a secret, and is never given.
type UnreadField struct {
	Name string `json:"name"`
	Kind string `json:"kind"`
}

// Drift is one way in which a provider's everyday refreshes differ from its configuration.
type Drift struct {
	Topic  string   `json:"topic"`
	Detail string   `json:"detail"`
	Config []string `json:"config"`
}
