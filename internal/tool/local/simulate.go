package local

import (
	"cmp"
	"context"
	"encoding/json"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"entitled/shared/appstore/appstoretest"
	"entitled/shared/config"
	"entitled/shared/notify"
)

// simulate starts the simulated App Store, and points the configuration at it.
func (r *Runner) simulate(o *Options) (err error) {
	r.AppStore = appstoretest.New(r.Time)
	r.AppStore.Configure(func(s *appstoretest.Settings) { s.NotificationURL = r.URL + notify.Path })
	if o.Simulate || o.AWSEndpoint != "" { // the table may be an earlier run's
		r.AppStore.StartIDsAfter(time.Now())
	}
	if o.Config == nil {
		o.Config, _ = json.Marshal(r.sample(o)) // plain data
	} else {
		r.simulated = func(document []byte) ([]byte, error) { return r.adopt(document, o.SimulatedApp) }
		o.Config, err = r.simulated(o.Config)
	}
	o.Apple.Roots = append(o.Apple.Roots, r.AppStore.Root)
	o.Apple.BaseURL = cmp.Or(o.Apple.BaseURL, r.URL+applePath)
	return err
}

func (r *Runner) sample(o *Options) *config.Config {
	cfg := sampleConfig(r.AppStore)
	if o.Guests {
		cfg.Guests, cfg.SelfErase, cfg.UserTokens = true, true, r.sampleIssuer()
	}
	if o.EditSample != nil {
		o.EditSample(cfg)
	}
	r.APIKey = cfg.APIKeys[0]
	return cfg
}

// adopt has the store sell one app of a real configuration. That app gets the
// store's credentials, and the others lose theirs, so Apple is never called.
func (r *Runner) adopt(document []byte, bundleID string) ([]byte, error) {
	cfg, err := config.Parse(document)
	if err != nil {
		return nil, err
	}
	sold, err := cfg.App(cmp.Or(bundleID, cfg.Apps[0].BundleID))
	if err != nil {
		return nil, err
	}
	for i := range cfg.Apps {
		if app := &cfg.Apps[i]; app != sold {
			app.IssuerID, app.KeyID, app.PrivateKey, app.SharedSecret, app.SyncAccountTokens, app.Consumption = "", "", "", "", false, nil
		}
	}
	sold.IssuerID, sold.KeyID, sold.PrivateKey, sold.SharedSecret = appstoretest.IssuerID, appstoretest.KeyID, appstoretest.P8(r.AppStore.Key), r.AppStore.SharedSecret
	appleID, _ := strconv.ParseInt(string(sold.AppAppleID), 10, 64) // it may be left out
	r.AppStore.Sell(appstoretest.App{BundleID: sold.BundleID, AppleID: cmp.Or(appleID, appstoretest.AppAppleID), Products: guessProducts(sold)})
	r.AppStore.Configure(func(s *appstoretest.Settings) { s.Notifications = sold.Notifications })
	return json.Marshal(cfg)
}

// adoptPushed does the same for a configuration that has been pushed since.
func (r *Runner) adoptPushed(ctx context.Context) error {
	if r.simulated == nil {
		return nil
	}
	pushed, err := r.Secret.Read(ctx)
	if err != nil {
		return err
	}
	adopted, err := r.simulated([]byte(pushed))
	if err != nil {
		return err
	}
	return r.Secret.Write(ctx, string(adopted))
}

var (
	wordBreak     = regexp.MustCompile(`[^a-zA-Z0-9]+|([a-z])([A-Z])`)
	countedPeriod = regexp.MustCompile(`\b([1-9]\d?) ?(w|weeks?|m|mo|months?|y|yr|years?)\b`)
	namedPeriods  = []struct {
		word         *regexp.Regexp
		months, days int
	}{
		{regexp.MustCompile(`half ?year|semi ?annual`), 6, 0},
		{regexp.MustCompile(`quarterly|\bquarter\b`), 3, 0},
		{regexp.MustCompile(`yearly|annual|\byear\b`), 12, 0},
		{regexp.MustCompile(`weekly|\bweek\b`), 0, 7},
		{regexp.MustCompile(`monthly|subscription|\b(month|sub)\b`), 1, 0},
	}
)

// guessPeriod reads a period from the words of a product id, if they name one.
func guessPeriod(productID string) (months, days int) {
	words := strings.ToLower(wordBreak.ReplaceAllString(productID, "$1 $2"))
	if m := countedPeriod.FindStringSubmatch(words); m != nil {
		n, _ := strconv.Atoi(m[1]) // it is digits
		switch m[2][0] {
		case 'w':
			return 0, 7 * n
		case 'y':
			return 12 * n, 0
		}
		return n, 0
	}
	for _, period := range namedPeriods {
		if period.word.MatchString(words) {
			return period.months, period.days
		}
	}
	return 0, 0
}

// guessProducts works out each product's kind, which a configuration does not state.
func guessProducts(app *config.App) (products []appstoretest.Product) {
	for _, id := range slices.Sorted(maps.Keys(app.Products)) {
		listed := app.Products[id]
		p := appstoretest.Product{ID: id, Kind: appstoretest.NonConsumable, Price: 9990}
		p.Months, p.Days = guessPeriod(id)
		switch {
		case listed.Duration != "":
			p.Kind = appstoretest.NonRenewing
		case listed.Group != "" || len(listed.Offers) > 0 || p.Months+p.Days > 0 && len(listed.Entitlements) > 0:
			// A plan that unlocks more is the better one.
			p.Kind, p.Group, p.Level = appstoretest.AutoRenewable, cmp.Or(string(listed.Group), appstoretest.Group), 1000-len(listed.Entitlements)
			if p.Months+p.Days == 0 {
				p.Months = 1
			}
		case len(listed.Entitlements) == 0:
			p.Kind = appstoretest.Consumable
		}
		products = append(products, p)
	}
	return products
}
