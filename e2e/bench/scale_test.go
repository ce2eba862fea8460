//go:build linux

package bench

import (
	"net/http"
	"os"
	"testing"
	"time"

	"keeper/internal/app/api"
)

// The second size also reports each figure, per connection, as a multiple of the first's.
func BenchmarkScale(b *testing.B) {
	for nodes, name := range []string{"bbolt", "postgres"} {
		var small map[string]float64
		b.Run(name+"_100000", func(b *testing.B) {
			small = measureAt(b, layout{postgres: nodes}, stored)
			report(b, small)
		})
		b.Run(name+"_1000000", func(b *testing.B) {
			const growth = 10
			large := measureAt(b, layout{postgres: nodes}, growth*stored)
			report(b, large)
			for unit := range small {
				b.ReportMetric(large[unit]/small[unit]/growth, "x_per_item:"+unit)
			}
		})
	}
}

// spread is expired connections whose ends lie all over the dashboard's chart, beyond the first reminder.
func spread() func(*api.Fields) {
	n := 0
	return func(f *api.Fields) {
		expired(f)
		n++
		f.GrantExpiresAt = api.At(time.Now().Add(time.Duration(20*24+n%(60*24)) * time.Hour))
	}
}

// timeImport returns how long `keeper import` takes over new connections, and its peak of memory.
func (s *site) timeImport(count int) (seconds, megabytes float64) {
	file := s.file(0, count, spread())
	cmd, began := s.Command("import", file), time.Now()
	must(s.b, cmd.Start())
	peak := watchMemory(cmd.Process.Pid)
	must(s.b, cmd.Wait())
	seconds, megabytes = time.Since(began).Seconds(), peak()
	must(s.b, os.Remove(file))
	return seconds, megabytes
}

func measureAt(b *testing.B, l layout, count int) map[string]float64 {
	s, figures := newSite(b, l), map[string]float64{}
	figures["import_s"], figures["import_MB"] = s.timeImport(count)

	rate, megabytes := s.watchCatchUp(count, count)
	figures["sweep_s"], figures["sweep_MB"] = float64(count)/rate, megabytes

	figures["start_ms"] = median(s.start, s.stop)
	s.start()
	figures["status_ms"] = median(func() { _, err := s.Run("status"); must(b, err) }, func() {})
	figures["dashboard_ms"] = median(func() { _, err := fetch(http.DefaultClient, get(s.APIListen, "/")); must(b, err) }, func() {})
	figures["start_MB"] = anonymousMB(s.PID())
	if info, err := os.Stat(s.storeFile()); l.postgres == 0 {
		must(b, err)
		figures["file_MB"] = float64(info.Size()) / (1 << 20)
	}
	return figures
}

// median times work five times, in milliseconds. after is not timed.
func median(work, after func()) float64 {
	return medians(5, func() map[string]float64 {
		defer after()
		began := time.Now()
		work()
		return map[string]float64{"ms": time.Since(began).Seconds() * 1000}
	})["ms"]
}
