// Command empty is the yardstick for cold starts: a handler that does nothing,
// with the SDK clients that the real functions have.
package main

import (
	"github.com/aws/aws-lambda-go/lambda"
	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"
)

func main() {
	cloud := aws.Config{Region: "us-east-1"}
	table, secrets := dynamodb.NewFromConfig(cloud), secretsmanager.NewFromConfig(cloud)
	lambda.Start(func() (string, error) { return table.Options().Region + " " + secrets.Options().Region, nil })
}
