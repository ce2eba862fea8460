package pages

import (
	"log/slog"
	"net/http"

	"keeper/internal/config"
	"keeper/jobs"
)

// Unavailable asks every visitor to come back later. It is for a daemon that has no store yet, and so cannot read a link.
func Unavailable(cfg *config.Config, log *slog.Logger) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p := request{cfg: cfg, log: log, w: w, r: r}
		p.setHeaders()
		p.tell(jobs.Visit{}, func(w words) page { return w.unavailable(0) })
	})
}
