package deliver

import (
	"context"
	"sync"
	"time"

	"keeper/internal/rules/connection"
	"keeper/jobs/internal/task"
)

// channelLease is how long a channel waits for a node that has died.
const channelLease = 70 * time.Second

// holding renews a channel's lock for as long as send takes, which for a slow mail server is minutes.
func (d *Deliverer) holding(lock string, send func() (bool, error)) (bool, error) {
	ctx, cancel := context.WithCancel(d.tasks.Grace)
	var renewing sync.WaitGroup
	defer renewing.Wait()
	defer cancel()
	renewing.Go(func() {
		for task.Sleep(ctx, channelLease/4) == nil {
			_, _ = d.store.Lock(ctx, lock, channelLease) // if it is lost, the message may go out twice
		}
	})
	return send()
}

// eachDue calls send for the notices of a channel that are due, until none is or send says to stop.
// send must remove the notice or move it on. One node at a time works a channel, so none is sent twice.
func (d *Deliverer) eachDue(channel string, send func(connection.Notice) (stop bool, err error)) error {
	if due, err := d.store.DueNotices(d.tasks.Running, channel, task.Now(), 1); err != nil || len(due) == 0 {
		return err
	}
	lock := "outbox/" + channel
	if got, err := d.store.Lock(d.tasks.Running, lock, channelLease); !got {
		return err
	}
	defer d.records.Unlock(lock)
	// What was sent could not be marked so, and would go out again on every run.
	for d.tasks.Running.Err() == nil && d.records.Problem() == nil {
		// Read after each renewal: the lock may have been another node's in between.
		due, err := d.store.DueNotices(d.tasks.Running, channel, task.Now(), 1)
		if err != nil || len(due) == 0 {
			return err
		}
		if stop, err := d.holding(lock, func() (bool, error) { return send(due[0]) }); stop || err != nil {
			return err
		}
		if got, err := d.store.Lock(d.tasks.Running, lock, channelLease); !got {
			return err
		}
	}
	return nil
}

// finish removes notices that have been sent. It insists, or they would be sent again.
// A shutdown ends that: delivery is at least once.
func (d *Deliverer) finish(notices []connection.Notice) error {
	for {
		err := d.store.DeleteNotices(context.Background(), keys(notices)...)
		if err == nil {
			return nil
		}
		if d.records.WriteFailed(err); task.Sleep(d.tasks.Running, time.Second) != nil {
			return err
		}
	}
}

func keys(notices []connection.Notice) []string {
	keys := make([]string, len(notices))
	for i, n := range notices {
		keys[i] = n.Key
	}
	return keys
}
