package store

import (
	"context"
	"errors"
	"strings"

	"entitled/shared/config"
	"entitled/shared/purchase"
)

// A Task is something to send: an event, a notification to forward, an answer to a
// consumption request, or an account token for Apple. It is deleted once sent.
type Task struct {
	Since       purchase.Millis `json:"since"` // the retries count from here
	Attempts    int             `json:"attempts,omitempty"`
	LastError   string          `json:"error,omitempty"`
	LeasedUntil purchase.Millis `json:"lease,omitempty"`
	GivenUp     bool            `json:"givenUp,omitempty"`

	BodyParts   int     `json:"parts,omitempty"`
	Consumption *Answer `json:"consumption,omitempty"`
}

func (tx *Tx) putTask(k key, t Task, due purchase.Millis) {
	to, _, _ := parseTaskKey(k)
	lane := Sends(to)
	if t.GivenUp {
		lane = Failed
	}
	tx.put(newItem(k, t).dueIn(lane, due).expiring(t.Since))
}

// addTask is putTask for a new task.
func (tx *Tx) addTask(k key, t Task, due purchase.Millis) {
	to, _, _ := parseTaskKey(k)
	tx.mention(to)
	tx.putTask(k, t, due)
}

// AddEvent writes an event, and a task that is due at once for each receiver.
func (tx *Tx) AddEvent(e purchase.Event, receivers []config.Destination) {
	k := eventKey(e)
	tx.put(newItem(k, e).expiring(e.At))
	for _, to := range receivers {
		tx.addTask(taskKey(k.partition, to, eventPosition(e.At, e.ID)), Task{Since: e.At}, e.At)
	}
}

// SyncToken queues the setting of a purchase's account token, in place of any that waits.
func (tx *Tx) SyncToken(k purchase.Key, to config.Destination, now purchase.Millis) {
	tx.addTask(taskKey(purchasePartition(k), to, "owner"), Task{Since: now}, now)
}

// QueueToken is SyncToken by itself.
func (s *Store) QueueToken(ctx context.Context, k purchase.Key, to config.Destination, now purchase.Millis) error {
	return s.update(ctx, func(tx *Tx) error {
		tx.SyncToken(k, to, now)
		return nil
	})
}

// Purchase returns the purchase that a task from SyncToken is for.
func (t *OpenTask) Purchase() purchase.Key { return parsePurchasePartition(t.key.partition) }

// An OpenTask is a task as it was last read or written.
type OpenTask struct {
	Task
	Destination config.Destination
	DueAt       purchase.Millis
	Event       *purchase.Event // nil for other tasks, and once it has expired

	tx  *Tx
	key key
}

// OpenTask reads a task with its event. It returns nil if the task is gone.
func (s *Store) OpenTask(ctx context.Context, e Entry) (*OpenTask, error) {
	to, subject, _ := parseTaskKey(e.key)
	event := key{e.key.partition, prefixEvent + subject}
	tx, err := s.open(ctx, e.key, event)
	if err != nil || tx.seen[e.key] == nil {
		return nil, err
	}
	// A batch read is not atomic, and can show a new task without its event.
	if tx.seen[event] == nil && strings.Contains(subject, "/") {
		if tx, err = s.open(ctx, e.key, event); err != nil || tx.seen[e.key] == nil {
			return nil, err
		}
	}
	t := &OpenTask{Task: body[Task](tx, e.key), Destination: to, DueAt: tx.seen[e.key].dueAt(), Event: body[*purchase.Event](tx, event), tx: tx, key: e.key}
	return t, tx.err
}

// Save writes the task back. ErrConflict means that another run has it.
func (t *OpenTask) Save(ctx context.Context) error {
	t.tx.putTask(t.key, t.Task, t.DueAt)
	return t.tx.Commit(ctx)
}

// Requeue starts the task afresh.
func (t *OpenTask) Requeue(ctx context.Context, now purchase.Millis) error {
	t.tx.addTask(t.key, Task{Since: now, BodyParts: t.BodyParts}, now)
	return t.tx.Commit(ctx)
}

// Finish deletes the task and its body, and makes new tasks of its event for
// the destinations given.
func (t *OpenTask) Finish(ctx context.Context, now purchase.Millis, passTo ...config.Destination) error {
	t.tx.delete(t.key)
	t.tx.deleteParts(t.key.partition, prefixBody, 0, t.BodyParts)
	_, subject, _ := parseTaskKey(t.key)
	for _, to := range passTo {
		t.tx.addTask(taskKey(t.key.partition, to, subject), Task{Since: now}, now)
	}
	return t.tx.Commit(ctx)
}

// Body returns the notification that a forwarding task is to send, or nil once
// any part of it has expired.
func (t *OpenTask) Body(ctx context.Context) ([]byte, error) {
	body, err := t.tx.store.blob(ctx, t.key.partition, prefixBody, t.BodyParts)
	if errors.Is(err, errPartMissing) {
		return nil, nil
	}
	return body, err
}
