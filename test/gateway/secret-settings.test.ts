// What start-up says about an upstream's secret, its query and its headers.

import { generateKeyPairSync } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { createGateway } from "../../src/gateway/index.js";
import { fileSchema } from "../../src/gateway/upstreams.js";
import { readYaml } from "../../src/settings/document.js";
import { blocksOf } from "../support/pages.js";
import { ROOT } from "../support/scratch.js";

const REAL = "the-real-secret";
const PEM = generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey.export({
  type: "pkcs1",
  format: "pem",
});
const CLIENT = { tokenUrl: "https://login.example/token", clientId: "bot" };
const APP = { appId: 1, installationId: 2, repositories: ["shop"], permissions: { contents: "read" } };
const NO_SECRET = { secretVariable: undefined };
const dollar = (name) => `$\{${name}}`;

/** Gives the warnings. */
function starting(more, secret = REAL) {
  const warn = vi.spyOn(console, "warn").mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  const usual = {
    name: "acme/api",
    url: "https://api.example",
    subjects: "*/*",
    ceiling: { allow: "all:*" },
  };
  const upstreams = [{ ...usual, secretVariable: "KEY", ...more }];
  const env = { KEY: secret, PEM, CUT: PEM.replace(/\n.*\n/, "\n") };
  createGateway({ url: "https://taper.example", publicUrl: "https://gateway.example", upstreams, env });
  return warn.mock.calls.flat();
}

test.each([
  [{ url: `https://api.example?key=${dollar("secret")}` }, "url: only {secret} is replaced"],
  [{ url: "https://api.example?key={{ secret }}" }, "url: only {secret} is replaced"],
  [{ url: "https://api.example?key=%7Bsecret%7D" }, "url: only {secret} is replaced"],
  [{ url: "https://api.example?_method=DELETE" }, "url: the field _method is refused"],
  [{ url: `https://api.example?key=${REAL}`, protocol: "git" }, "url: cannot have a query"],
  [{ url: "https://api.example?key={secret}", ...NO_SECRET }, "url: {secret} needs secretFile or"],
  [{ url: "http://bridge:8000", clientCredentials: CLIENT }, "url: must be https"],
  ...[dollar("secret"), "{{secret}}", "{SECRET}", "$secret", dollar("API_KEY")].map((value) => [
    { headers: { apikey: value } },
    "headers.apikey: only {secret} is replaced",
  ]),
  [{ headers: { apikey: { secret: null } } }, "put {secret} in quotes"],
  [{ headers: { apikey: "{secret}" }, ...NO_SECRET }, "headers: {secret} needs secretFile or"],
  [{ headers: { apikey: `${REAL}\r\nHost: other` } }, "must be one line"],
  [{ headers: { [`Authorization: ${REAL}`]: "" } }, "a name must be"],
  [{ headers: [`apikey: ${REAL}`] }, "headers: must be a map"],
  ...["Host", "Content_Length", "Content-Type", "Range", "X-HTTP-Method-Override"].map((name) => [
    { headers: { [name]: REAL } },
    `${name} cannot be fixed`,
  ]),
  [{ headers: { "X-Team": "a", x_team: "b" } }, "x_team is given twice"],
  [{ headers: { Authorization: REAL } }, "authorization already carries the secret"],
  [{ ...NO_SECRET, secretCommand: ["gcloud"] }, "secretCommand: is only for 'taper gateway'"],
  [{ ...NO_SECRET, secretCommand: `echo ${REAL}` }, "secretCommand: must be a list"],
  [{ ...NO_SECRET, secretCommand: [] }, "secretCommand: must be a list"],
  [{ secretCommand: ["gcloud"] }, "secretCommand: cannot go with secretVariable"],
  [{ secretLifetime: "5m" }, "secretLifetime: is only for"],
  [{ clientCredentials: CLIENT, secretLifetime: "2d" }, "is longer than a day"],
  [{ clientCredentials: CLIENT, githubApp: APP }, "githubApp: cannot go with clientCredentials"],
  [{ clientCredentials: CLIENT, ...NO_SECRET }, "clientCredentials: needs secretFile or secretVariable"],
  [{ clientCredentials: { ...CLIENT, tokenUrl: "http://login.example" } }, "tokenUrl: must be an https URL"],
  [{ clientCredentials: { ...CLIENT, tokenUrl: `https://bot:${REAL}@login.example` } }, "no credentials"],
  [{ clientCredentials: { ...CLIENT, clientSecret: REAL } }, "unknown field 'clientSecret'"],
  [{ clientCredentials: { ...CLIENT, scope: [] } }, "scope: is empty"],
  [{ githubApp: APP }, "secretVariable: must hold the App's whole private key"],
  [{ githubApp: APP, secretVariable: "CUT" }, "secretVariable: must hold the App's whole private key"],
  [{ githubApp: { ...APP, repositories: undefined } }, "githubApp.repositories: "],
  [{ githubApp: { ...APP, repositories: [] } }, "all that the installation has"],
  [{ githubApp: { ...APP, repositories: ["acme/shop"] } }, "names with no owner"],
  [{ githubApp: { ...APP, permissions: undefined } }, "githubApp.permissions: is missing"],
  [{ githubApp: { ...APP, permissions: {} } }, "all that the installation has"],
  [{ githubApp: { ...APP, installationId: "../2" } }, "must be the installation's number"],
  [{ githubApp: { ...APP, apiUrl: "http://github.example" } }, "apiUrl: must be an https URL"],
])("%j stops it, with no secret in the message", (more, message) => {
  expect(() => starting(more)).toThrow(message);
  expect(() => starting(more)).not.toThrow(REAL);
});

test.each([
  [{ header: `Authorization: Bearer ${dollar("secret")}` }, REAL, "header: only {secret} is replaced"],
  [{ header: "X-Key: {{secret}}" }, REAL, "header: only {secret} is replaced"],
  [
    { url: "https://api.example/bot{secret}" },
    REAL,
    "url: {secret} is replaced in the query, and not in the path",
  ],
  [{}, `Bearer ${REAL}`, "secretVariable: the secret starts with a scheme"],
  [{ header: "X-Key: {secret}" }, `token ${REAL}`, "a scheme"],
  [{}, `"${REAL}"`, "a quote"],
  [{}, `'${REAL}'`, "a quote"],
  [{}, `{"key":"${REAL}"}`, "JSON"],
  [{}, `OPENAI_API_KEY=${REAL}`, "NAME="],
  [{}, `export api_key = "${REAL}"`, "NAME="],
  [{}, `Authorization: Bearer ${REAL}`, "'Name: '"],
  [{ clientCredentials: CLIENT }, `SECRET=${REAL}`, "secretVariable: the secret starts with NAME="],
])("%j with %s starts, with a warning", (more, secret, message) => {
  const warnings = starting(more, secret);
  expect(warnings).toEqual([expect.stringContaining(message)]);
  expect(warnings[0]).toMatch(/^taper: warning: acme\/api: /);
  expect(warnings[0]).not.toContain(REAL);
});

test.each([
  [{}, "QUJDREVGR0hJSg=="],
  [{ header: "Authorization: {secret}" }, `Bearer ${REAL}`],
  [{ header: "Cookie: {secret}" }, `session=${REAL}`],
  [{ header: "Authorization: Basic {secret}" }, `bot:${REAL}`],
  [{ headers: { "X-Auth": '{"key":"{secret}"}' } }, REAL],
  [{ url: "http://bridge:8000/mcp", ...NO_SECRET }, REAL],
  [{ githubApp: APP, secretVariable: "PEM" }, REAL],
])("%j with %s starts in silence", (more, secret) => {
  expect(starting(more, secret)).toEqual([]);
});

test("the reference's example of each source is valid", () => {
  const page = readFileSync(join(ROOT, "docs/reference/gateway.md"), "utf8");
  const file = blocksOf(page, "yaml").find((block) => block.includes("githubApp"));
  const resources = { file: (path) => (path.endsWith(".pem") ? PEM : REAL), command() {}, sender() {} };
  const upstreams = readYaml(file).validate(fileSchema(resources));
  expect(upstreams.map(({ source }) => source.field)).toEqual([
    "secretCommand",
    "clientCredentials",
    "githubApp",
  ]);
});
