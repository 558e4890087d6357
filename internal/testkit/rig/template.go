package rig

import (
	"encoding/json"
	"os"
	"slices"
	"strings"
	"sync"

	"go.yaml.in/yaml/v3"
)

// TemplateJSON returns template.yaml as JSON, with !Ref and its kin in their long form.
var TemplateJSON = sync.OnceValue(func() []byte {
	var document yaml.Node
	Must(0, yaml.Unmarshal(Must(os.ReadFile(Path("template.yaml"))), &document))
	expand(&document)
	var plain any
	Must(0, document.Decode(&plain))
	return JSON(plain)
})

func expand(n *yaml.Node) {
	for _, child := range n.Content {
		expand(child)
	}
	name, short := strings.CutPrefix(n.Tag, "!")
	if !short || strings.HasPrefix(name, "!") {
		return
	}
	if name != "Ref" {
		name = "Fn::" + name
	}
	value := *n
	value.Tag, value.Style = "", value.Style&^yaml.TaggedStyle
	*n = yaml.Node{Kind: yaml.MappingNode, Content: []*yaml.Node{{Kind: yaml.ScalarNode, Value: name}, &value}}
}

// A Resource is one of the template's, with properties of type T.
type Resource[T any] struct {
	Type, DeletionPolicy, UpdateReplacePolicy string
	Properties                                T
}

// TemplateResource decodes the resource with a logical id.
func TemplateResource[T any](id string) (r Resource[T]) {
	var template struct{ Resources map[string]json.RawMessage }
	Must(0, json.Unmarshal(TemplateJSON(), &template))
	Must(0, json.Unmarshal(template.Resources[id], &r))
	return r
}

// A Permission is an IAM action on a resource, which is named as in the template.
type Permission struct{ Action, Resource string }

// The resources that the functions call.
const (
	onTable  = `{"Fn::GetAtt":"Table.Arn"}`
	onIndex  = `{"Fn::Sub":"${Table.Arn}/index/due"}`
	onSecret = `{"Ref":"Configuration"}`
	onBus    = `{"Fn::GetAtt":"Bus.Arn"}`
)

// Permissions returns what each function's role allows, by the function's logical id.
var Permissions = sync.OnceValue(func() map[string][]Permission {
	type statement struct {
		Effect   string
		Action   []string
		Resource json.RawMessage
	}
	type role struct {
		Policies []struct {
			PolicyDocument struct{ Statement []statement }
		}
	}
	all := map[string][]Permission{}
	for _, function := range []string{"Verify", "Notify", "Reconcile"} {
		arn := TemplateResource[struct{ Role map[string]string }](function).Properties.Role["Fn::GetAtt"]
		for _, policy := range TemplateResource[role](strings.TrimSuffix(arn, ".Arn")).Properties.Policies {
			for _, s := range slices.DeleteFunc(policy.PolicyDocument.Statement, func(s statement) bool { return s.Effect != "Allow" }) {
				for _, action := range s.Action {
					all[function] = append(all[function], Permission{action, string(s.Resource)})
				}
			}
		}
	}
	return all
})
