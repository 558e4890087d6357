// Command reconcile is the Lambda function that the schedule and the table's stream wake.
package main

import (
	"os"

	"github.com/aws/aws-lambda-go/lambda"

	"entitled/shared/reconcile"
	"entitled/shared/service"
)

func main() {
	lambda.Start(reconcile.New(service.FromLambda(), os.Getenv("EVENT_BUS_NAME")).Invoke)
}
