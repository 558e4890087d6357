// Command notify is the Lambda function that Apple posts notifications to.
package main

import (
	"github.com/aws/aws-lambda-go/lambda"

	"entitled/shared/notify"
	"entitled/shared/service"
	"entitled/shared/web"
)

func main() {
	lambda.Start(web.Gateway(notify.Handler(service.FromLambda())))
}
