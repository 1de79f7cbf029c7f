import { expect, test } from "vitest";
import { variablesSchema } from "../../src/gateway/discovery.js";
import { validate } from "../../src/support/schema.js";

const accepts = (variables) => variablesSchema.safeParse(variables).success;

test.each([
  ["OPENAI_BASE_URL", "OPENAI_API_KEY"],
  ["ANTHROPIC_BASE_URL", "ANTHROPIC_AUTH_TOKEN"],
  ["GITHUB_API_URL", "GH_TOKEN"],
  ["NPM_CONFIG_REGISTRY", "NODE_AUTH_TOKEN"],
])("a gateway may set %s and %s", (url, token) => {
  expect(accepts({ url, token })).toBe(true);
});

test.each([
  ..."PATH NODE_OPTIONS LD_PRELOAD BASH_ENV PYTHONPATH HOME HTTPS_PROXY GIT_SSH_COMMAND __proto__".split(" "),
  ..."TAPER_URL TAPER_API_KEY taper_url GIT_CONFIG_KEY YARN_PROXY_URL ACTIONS_ID_TOKEN_REQUEST_URL".split(
    " ",
  ),
  ...["PATH=/tmp:A_URL", "PATH=/tmp:A_KEY", "A_URL\n", ""],
])("a gateway may not set %j", (name) => {
  const uses = [{ url: name }, { token: name }, { unset: name }];
  const inLists = [{ url: ["A_URL", name] }, { token: ["A_KEY", name] }, { unset: ["A_KEY", name] }];
  expect([...uses, ...inLists].filter(accepts)).toEqual([]);
});

test("a name stands for a list of one", () => {
  expect(variablesSchema.parse({ url: "A_URL", token: ["A_KEY", "B_KEY"] })).toEqual({
    url: ["A_URL"],
    token: ["A_KEY", "B_KEY"],
    unset: [],
  });
});

test.each([
  [{ token: ["A_KEY", "PATH"] }, "token[1]: must be a name in capitals"],
  [{ token: "A_KEY, B_KEY" }, "token: must be a name in capitals"],
  [{ url: 7 }, "url: must be a name or a list of names"],
  [{ token: Array(17).fill("A_KEY") }, "token: has more than 16 names"],
  [{ token: "A_KEY", unset: "A_KEY" }, "unset: has a name that is in token too"],
])("%j is refused", (variables, message) => {
  expect(() => validate(variablesSchema, variables)).toThrow(message);
});
