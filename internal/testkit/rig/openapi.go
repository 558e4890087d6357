package rig

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"sync"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
	"github.com/getkin/kin-openapi/routers/gorillamux"
)

// Spec returns docs/openapi.yaml, changed so that an undocumented field is an error.
var Spec = sync.OnceValue(func() *openapi3.T {
	spec := Must(openapi3.NewLoader().LoadFromFile(Path("docs/openapi.yaml")))
	Must(0, spec.Validate(context.Background()))
	spec.Servers = nil // or the router would match on the host
	for _, schema := range spec.Components.Schemas {
		closeObjects(schema)
	}
	for _, path := range spec.Paths.Map() {
		for _, operation := range path.Operations() {
			for _, response := range operation.Responses.Map() {
				for _, media := range response.Value.Content {
					closeObjects(media.Schema)
				}
			}
		}
	}
	return spec
})

func closeObjects(ref *openapi3.SchemaRef) {
	if ref == nil {
		return
	}
	s := ref.Value
	if len(s.Properties) > 0 {
		s.AdditionalProperties.Has = new(false)
	}
	for _, property := range s.Properties {
		closeObjects(property)
	}
	closeObjects(s.Items)
	closeObjects(s.AdditionalProperties.Schema)
}

var router = sync.OnceValue(func() routers.Router { return Must(gorillamux.NewRouter(Spec())) })

// conforms checks a response against the spec. One to a request that matches no
// route must be a 404.
func conforms(req *http.Request, resp *http.Response, body []byte) error {
	route, parameters, err := router().FindRoute(req)
	if err != nil {
		if resp.StatusCode == http.StatusNotFound {
			return nil
		}
		return err
	}
	return openapi3filter.ValidateResponse(req.Context(), &openapi3filter.ResponseValidationInput{
		RequestValidationInput: &openapi3filter.RequestValidationInput{Request: req, PathParams: parameters, Route: route},
		Status:                 resp.StatusCode, Header: resp.Header, Body: io.NopCloser(bytes.NewReader(body)),
	})
}

// ConformsToEvent checks a delivery against the spec.
func ConformsToEvent(body []byte) error {
	var event any
	if err := json.Unmarshal(body, &event); err != nil {
		return err
	}
	return Spec().Components.Schemas["Event"].Value.VisitJSON(event)
}
