// Checks the template with CloudFormation's offline validator, after showing
// that the validator notices a broken copy.
const assert = require("node:assert/strict");
const fs = require("node:fs");
const os = require("node:os");
const path = require("node:path");
const { CompositeEngine, TemplateFile } = require("@aws/cloudformation-validate");
const { input } = require("./input");

const errors = (file) =>
  new CompositeEngine().validateTemplate(new TemplateFile(file)).diagnostics.filter((d) => ["ERROR", "FATAL"].includes(d.severity));

const folder = fs.mkdtempSync(path.join(os.tmpdir(), "template-"));
const broken = path.join(folder, "template.yaml");
fs.writeFileSync(broken, fs.readFileSync(input.path, "utf8").replace("!GetAtt Table.Arn", "!GetAtt Tabel.Arn"));
assert.notEqual(errors(broken).length, 0);
fs.rmSync(folder, { recursive: true });

assert.deepEqual(errors(input.path), []);
console.log("ok");
