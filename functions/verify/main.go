// Command verify is the Lambda function behind every route but Apple's notifications.
package main

import (
	"github.com/aws/aws-lambda-go/lambda"

	"entitled/shared/api"
	"entitled/shared/service"
	"entitled/shared/web"
)

func main() {
	lambda.Start(web.Gateway(api.Handler(service.FromLambda())))
}
