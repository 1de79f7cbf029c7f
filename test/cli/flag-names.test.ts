import { expect, test } from "vitest";
import { commandsOf, fullName } from "../../src/cli/help/tree.js";
import { inTermsOf } from "../../src/cli/output/flag-names.js";
import { buildProgram } from "../../src/cli/program.js";
import { TaperClient } from "../../src/client/index.js";
import { taperReply } from "../../src/contract/refusal.js";
import { invalid } from "../../src/support/errors.js";
import { aboutField } from "../../src/support/sentence.js";
import { ADMIN_PASSWORD, asAdmin, ok } from "../support/api.js";
import { identityProviders } from "../support/inline-provider.js";
import { sharedTaper } from "../support/runtimes.js";

const taper = sharedTaper("Node", { identityProviders });
const commands = commandsOf(await buildProgram());
const named = (name) => commands.find((command) => fullName(command) === `taper ${name}`);

function refusalOf(request, body, options) {
  const client = new TaperClient({
    url: taper.url,
    user: "system/admin",
    password: ADMIN_PASSWORD,
    ...options,
  });
  return client.request(...request.split(" "), body).catch((error) => error);
}

const job = { provider: "ci", accessRule: {} };

test.each([
  [
    "login",
    "POST /login",
    { limitAllow: "limitAllow: expiresIn" },
    /^--allow: invalid entry 'limitAllow: expiresIn'/,
  ],
  ["login", "POST /login", { extraDeny: [7] }, /^--deny: must be a string/],
  ["whoami", "POST /login", { usageLimit: 0 }, /^usageLimit: /],
  ["login", "POST /login", { manage: true, audience: "a" }, /^--manage: cannot be true/],
  ["user get", "GET /users/acme/expiresIn", undefined, /^there is no user acme\/expiresIn$/],
  ["user create", "PUT /users/acme/ada", {}, /^the password: a new user needs one$/],
  ["workload create", "PUT /workloads/acme/w", { ...job, claims: { sub: "*" } }, /^--claim: needs a claim/],
  ["workload create", "PUT /workloads/acme/w", { ...job, claims: { "é\u{1F600}": {} } }, /^--claim: 'é/],
  [
    "token purge",
    "POST /system/purge",
    { mode: "created" },
    /^--mode created needs a range: --from, --to or both$/,
  ],
])("taper %s names its own flags when %s %j is refused", async (name, request, body, expected) => {
  expect(inTermsOf(named(name), await refusalOf(request, body))).toMatch(expected);
});

test("a role that exists is answered with the command that changes it", async () => {
  const role = { accessRule: {}, resourceVersion: "" };
  await ok(taper.put("/roles/acme/r", asAdmin, role), 201);
  expect(inTermsOf(named("role create"), await refusalOf("PUT /roles/acme/r", role))).toBe(
    "the role acme/r already exists; change it with: taper role update",
  );
});

test("the fields come in a header, which never has a caller's odd text, and the body is as ever", async () => {
  const answer = await taper.post("/login", asAdmin, { refresh: "no" });
  expect([answer.headers.get("x-taper-fields"), Object.keys(answer.body)]).toEqual([
    "refresh=0-7",
    ["code", "status", "detail"],
  ]);
  const odd = taperReply(invalid(aboutField("claims.a\r\nb", "is wrong")));
  expect(odd.headers).not.toHaveProperty("x-taper-fields");
});

test("the words of a server that names no fields are shown as they came", async () => {
  const withoutHeader = async (request) => {
    const response = await fetch(request);
    return new Response(response.body, { status: response.status });
  };
  const error = await refusalOf("POST /login", { expiresIn: "soon" }, { fetch: withoutHeader });
  expect(inTermsOf(named("login"), error)).toMatch(/^expiresIn: /);
});
