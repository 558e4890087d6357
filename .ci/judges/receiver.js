// A webhook receiver on loopback. It takes its secret as an argument, and prints its port.
const { createServer } = require("node:http");
const { buffer } = require("node:stream/consumers");
const { Webhook } = require("standardwebhooks");

const webhook = new Webhook(process.argv[2]);
const server = createServer(async (request, response) => {
  try {
    webhook.verify(await buffer(request), request.headers);
    response.writeHead(204).end();
  } catch {
    response.writeHead(400).end();
  }
});
server.listen(0, "127.0.0.1", () => console.log(String(server.address().port)));
