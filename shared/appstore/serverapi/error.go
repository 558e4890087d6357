package serverapi

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"time"
)

// Error codes that callers tell apart.
const (
	CodeNoTransaction     = 4040010
	CodeNoNotificationURL = 4040007
	CodeNoTestResult      = 4040008
	codeRateLimit         = 4290000
)

// An Error is a failed call. With no Status, no answer came.
type Error struct {
	Status  int       `json:"-"`
	Code    int       `json:"errorCode"`
	Message string    `json:"errorMessage"`
	RetryAt time.Time `json:"-"` // Apple's Retry-After, if it is in the future

	cause error
}

// longestWait caps Retry-After: Apple counts its limits by the hour.
const longestWait = time.Hour

func readError(resp *http.Response, body []byte, now time.Time) *Error {
	e := &Error{Status: resp.StatusCode}
	_ = json.Unmarshal(body, e) // a 401 and some 400s have no body
	// Retry-After is an absolute time in milliseconds here, not a delay.
	if ms, err := strconv.ParseInt(resp.Header.Get("Retry-After"), 10, 64); err == nil && ms > now.UnixMilli() {
		e.RetryAt = time.UnixMilli(min(ms, now.Add(longestWait).UnixMilli()))
	}
	return e
}

func (e *Error) Error() string {
	switch {
	case e.Status == 0:
		return "no answer from the App Store Server API: " + e.cause.Error()
	case e.Code == 0:
		return fmt.Sprintf("the App Store Server API answered HTTP %d", e.Status)
	}
	return fmt.Sprintf("the App Store Server API answered HTTP %d, error %d: %.200s", e.Status, e.Code, e.Message)
}

func (e *Error) Unwrap() error { return e.cause }

// Retryable reports whether the same call may succeed later.
func (e *Error) Retryable() bool {
	notFoundForNow := []int{4040002, 4040004, 4040006}
	return e.Status < 400 || e.Status == http.StatusTooManyRequests || e.Status >= 500 || slices.Contains(notFoundForNow, e.Code)
}

// Unauthorised reports whether Apple refused the token. Production also does
// that to a good one until the app's first release.
func (e *Error) Unauthorised() bool { return e.Status == http.StatusUnauthorized }

// Restart reports whether a paged query has to begin again.
func (e *Error) Restart() bool { return slices.Contains([]int{4000012, 4000014, 4000017}, e.Code) }
