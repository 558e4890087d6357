package api

import (
	"net/http"
	"time"

	"entitled/shared/appstore"
	"entitled/shared/problem"
	"entitled/shared/purchase"
	"entitled/shared/store"
	"entitled/shared/web"
)

type consumptionReceipt struct {
	Sent      bool      `json:"sent"` // false: Apple did not answer, and it is queued
	RespondBy time.Time `json:"respondBy"`
}

func (c *call) consumption() error {
	reply, err := read[purchase.Consumption](c)
	if err != nil {
		return err
	}
	if err := reply.Check(); err != nil {
		return invalid(err)
	}
	var request *store.ConsumptionRequest
	if id := c.r.PathValue("transactionId"); purchase.IsID(id) {
		if request, err = c.Store.ConsumptionRequest(c.ctx(), c.app.BundleID, id); err != nil {
			return err
		}
	}
	switch {
	case request == nil:
		return problem.New(problem.NotFound, "Apple has not asked about this transaction; answer after a purchase.consumption_requested event")
	case c.Now() >= request.Deadline:
		return problem.New(problem.InvalidRequest, "Apple waits 12 hours for an answer, or 5 minutes in the sandbox; that ended at %s", request.Deadline.Time().Format(time.RFC3339))
	}
	if err := reply.CheckFor(request.Type); err != nil {
		return invalid(err)
	}
	api, err := c.Apple.API(c.app, request.Environment)
	if err != nil {
		return err
	}

	// Queued first, in place of the standing answer, so that a crash loses
	// nothing and the standing answer cannot follow this one.
	answer := store.Answer{ConsumptionRequest: *request, Reply: reply.For(request.Type), From: store.FromBackend}
	if err := c.Store.QueueAnswer(c.ctx(), answer, c.app.ConsumptionAnswers(), c.Now()+purchase.Minute); err != nil {
		return err
	}
	failure := appstore.Explain(c.ctx(), c.app, api.SendConsumption(c.ctx(), request.TransactionID, answer.Reply))
	if failure == nil || problem.Is(failure, problem.RejectedByApple) {
		if err := c.Store.DropAnswer(c.ctx(), *request, c.app.ConsumptionAnswers()); err != nil {
			return err
		}
	}
	if failure != nil && !problem.Is(failure, problem.AppleUnavailable) {
		return failure
	}
	return web.JSON(c.w, http.StatusAccepted, consumptionReceipt{failure == nil, request.Deadline.Time()})
}
