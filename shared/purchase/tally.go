package purchase

// Figures are what happened to the business. Each field can be summed, over days
// and over purchases. Money is in milliunits of the currency that was paid.
type Figures struct {
	New     int64 `json:"new,omitempty"`
	Churned int64 `json:"churned,omitempty"`
	// MovedIn and MovedOut count plan changes, under the two products.
	MovedIn  int64 `json:"in,omitempty"`
	MovedOut int64 `json:"out,omitempty"`
	// Trials and ARR are changes: the level is the sum up to a day. A trial of 1-8 March
	// is 1 on the 1st and -1 on the 8th. ARR is twelve times MRR, which keeps it whole.
	Trials int64 `json:"trials,omitempty"`
	ARR    int64 `json:"arr,omitempty"`

	TrialsStarted   int64 `json:"started,omitempty"`
	TrialsConverted int64 `json:"converted,omitempty"`
	Revenue         int64 `json:"revenue,omitempty"`
	Refunds         int64 `json:"refunds,omitempty"`
	Unpriced        int64 `json:"unpriced,omitempty"`
}

// Plus returns f with o added some times, which may be -1.
func (f Figures) Plus(o Figures, times int64) Figures {
	return Figures{
		New:             f.New + times*o.New,
		Churned:         f.Churned + times*o.Churned,
		MovedIn:         f.MovedIn + times*o.MovedIn,
		MovedOut:        f.MovedOut + times*o.MovedOut,
		Trials:          f.Trials + times*o.Trials,
		ARR:             f.ARR + times*o.ARR,
		TrialsStarted:   f.TrialsStarted + times*o.TrialsStarted,
		TrialsConverted: f.TrialsConverted + times*o.TrialsConverted,
		Revenue:         f.Revenue + times*o.Revenue,
		Refunds:         f.Refunds + times*o.Refunds,
		Unpriced:        f.Unpriced + times*o.Unpriced,
	}
}

// Levels returns the fields that later days depend on.
func (f Figures) Levels() Figures {
	return Figures{New: f.New, Churned: f.Churned, MovedIn: f.MovedIn, MovedOut: f.MovedOut, Trials: f.Trials, ARR: f.ARR}
}

// A Cell is where figures are counted.
type Cell struct {
	Day       Millis `json:"day"` // its start, in UTC
	ProductID string `json:"product"`
	Currency  string `json:"currency,omitempty"`
}

// A Tally holds the cells that are not empty.
type Tally map[Cell]Figures

// Add adds figures to a cell some times, which may be -1.
func (t Tally) Add(c Cell, f Figures, times int64) {
	if t[c] = t[c].Plus(f, times); t[c] == (Figures{}) {
		delete(t, c)
	}
}
