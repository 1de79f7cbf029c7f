import { readFileSync } from "node:fs";
import { join } from "node:path";
import Ajv from "ajv";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { readSetup } from "../../../src/cli/setup/file.js";
import { setupJsonSchema } from "../../../src/tools/setup/schema.js";
import { fileOf } from "../../support/organization.js";
import { ROOT } from "../../support/scratch.js";

const FILE = `organization: acme
roles:     { support: { accessRule: { allow: ["read:acme/orders"] } } }
users:     { ada: { roles: [support] } }
workloads: { build: { provider: github, claims: { repository_id: "7421", event_name: push }, accessRule: { allow: ["write:acme/builds"] } } }
apiKeys:   { reports: { accessRule: { allow: ["read:acme/orders"] } } }
`;
const read = (before, after) => readSetup(fileOf(FILE.replace(before, after)));

test.each([
  ['"7421"', "7421", /line 4: YAML reads the claim 'repository_id' as a number.* in quotes.*!!int/],
  ["push", "[push, true]", /line 4: YAML reads the claim 'event_name' as true or false/],
  ["push", "no", "line 4: YAML tools differ on whether no is text"],
  ["[support]", "[007]", /line 3: users.ada.roles: .*YAML reads it as a number/],
  ["roles: [support]", "password: hunter22", /line 3: users.ada: unknown field 'password'; known are [^2]*$/],
  ["roles: [support]", "manage: true, audience: shop", "line 3: users.ada.manage: cannot be true"],
  ["{ ada:", "{ Ada: {}, ada:", "line 3: users.ada: differs only in case"],
  ["{ ada:", "{ ada: {}, ada:", "line 3: this field is given twice"],
  ["{ ada:", "{ a/b:", /line 3: .*must be 1-63 letters/],
  ["read:acme/orders", "reed:acme", /line 2: roles.support.accessRule.allow: invalid entry/],
  [
    "read:acme/orders",
    "read:/v1/orders/*",
    /line 2: .*outside the scope acme.*allowCrossOrganizationAccess: true/,
  ],
  ["apiKeys", "apikeys", "line 5: unknown field 'apikeys'; did you mean apiKeys?"],
  [FILE, "# nothing\n", "it is empty"],
])("with %j written as %j, the complaint is %s", async (before, after, complaint) => {
  await expect(read(before, after)).rejects.toThrow(complaint);
});

test("a claim is a number when its tag or JSON says so", async () => {
  const claimsOf = ({ records }) => records.workloads.get("build").claims;
  expect(claimsOf(await read('"7421"', "!!int 7421")).repository_id).toBe(7421);
  expect(claimsOf(await readSetup(fileOf(parse(FILE.replace('"7421"', "7421"))))).repository_id).toBe(7421);
});

test("the schema that ships is current, takes a good file and refuses a typo", () => {
  const shipped = JSON.parse(readFileSync(join(ROOT, "schemas/organization.json"), "utf8"));
  expect(shipped, "run: taper schema > schemas/organization.json").toEqual(setupJsonSchema());
  const isValid = new Ajv({ strict: false }).compile(shipped);
  expect(isValid(parse(FILE))).toBe(true);
  expect(isValid(parse(FILE.replace("allow", "alow")))).toBe(false);
});
