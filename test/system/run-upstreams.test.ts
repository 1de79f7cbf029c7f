// `taper run --upstream`, against a stand-in for the gateway that can say what no real one would.

import { beforeAll, expect, test } from "vitest";
import { asAdmin } from "../support/api.js";
import { succeeds, TAPER, taperCommand } from "../support/processes.js";
import { sharedTaper } from "../support/runtimes.js";
import { serving } from "../support/serving.js";

const taper = sharedTaper("Node");
const PRINT_ENVIRONMENT = [process.execPath, "-p", "JSON.stringify(process.env)"];
const OPENAI = { variables: { url: "OPENAI_BASE_URL", token: "OPENAI_API_KEY" } };
let parent;
beforeAll(async () => {
  parent = await taper.token(asAdmin);
});

async function gatewayWith(upstreams) {
  const credentials = [];
  const url = await serving((request, response) => {
    credentials.push(...[request.headers.authorization, request.headers["x-api-key"]].filter(Boolean));
    const name = request.url.replace("/.well-known/taper/upstreams/", "");
    const audience = `${url}/upstreams/${name}`;
    response
      .writeHead(upstreams[name] ? 200 : 404)
      .end(JSON.stringify({ audience, url: audience, ...upstreams[name] }));
  });
  const run = (flags, command, env) =>
    taperCommand(["run", ...flags.split(" "), "--", ...command], {
      env: { TAPER_URL: taper.url, TAPER_TOKEN: parent, TAPER_GATEWAY: url, ...env },
    });
  return { url, credentials, run };
}

test("the command gets the gateway's URL and its token in place of a real key", async () => {
  const { url, credentials, run } = await gatewayWith({
    "acme/openai": OPENAI,
    "acme/stripe": { url: "http://127.0.0.1:8091", variables: { url: "STRIPE_URL" } },
  });
  const real = { OPENAI_API_KEY: "sk-the-real-key", HEADER: "Bearer sk-the-real-key" };
  const flags = "--upstream acme/openai --upstream acme/stripe --no-revoke";
  const seen = JSON.parse(await succeeds(run(flags, PRINT_ENVIRONMENT, real)));
  expect(seen).toMatchObject({
    OPENAI_BASE_URL: `${url}/upstreams/acme/openai`,
    OPENAI_API_KEY: seen.TAPER_TOKEN,
    STRIPE_URL: "http://127.0.0.1:8091",
    TAPER_GATEWAY: url,
  });
  expect(JSON.stringify(seen)).not.toContain("sk-the-real-key");
  const { body } = await taper.get("/whoami", { authorization: `Bearer ${seen.TAPER_TOKEN}` });
  expect(body.aud).toEqual([`${url}/upstreams/acme/openai`, `${url}/upstreams/acme/stripe`]);
  expect(credentials).toEqual([]);
});

test("no real key stays in any variable of a list", async () => {
  const allVariables = { url: ["A_URL", "B_URL"], token: ["A_KEY", "B_KEY"], unset: ["C_KEY", "D_KEY"] };
  const { url, run } = await gatewayWith({ "acme/x": { variables: { token: "A_KEY" }, allVariables } });
  const real = { B_KEY: "sk-real-second", C_KEY: "sk-real-third", D_KEY: "sk-real", COPY: "x sk-real-third" };
  const seen = JSON.parse(await succeeds(run("--upstream acme/x", PRINT_ENVIRONMENT, real)));
  expect([seen.A_URL, seen.B_URL]).toEqual(Array(2).fill(`${url}/upstreams/acme/x`));
  expect([seen.A_KEY, seen.B_KEY, seen.C_KEY]).toEqual([seen.TAPER_TOKEN, seen.TAPER_TOKEN, undefined]);
  expect(JSON.stringify(seen)).not.toContain("sk-real");
});

test("git follows no redirect from an older gateway, which would let it take the token to another host", async () => {
  const { url, run } = await gatewayWith({ "acme/hub": { gitUrl: "https://hub.example" } });
  const ask = ["git", "config", "--get-urlmatch", "http.followRedirects", `${url}/upstreams/acme/hub/a.git`];
  expect(await succeeds(run("--upstream acme/hub", ask))).toBe("false");
});

test("a nested run keeps the upstreams or picks some, and never sees the outer token", async () => {
  const { run } = await gatewayWith({
    "acme/openai": OPENAI,
    "acme/github": { variables: { token: "GH_TOKEN" } },
  });
  const nested = async (...flags) => {
    const inner = [process.execPath, TAPER, "run", ...flags, "--", ...PRINT_ENVIRONMENT];
    return JSON.parse(await succeeds(run("--upstream acme/openai,acme/github", inner)));
  };
  const keeping = await nested("--allow", "read:acme");
  expect(keeping).toMatchObject({ OPENAI_API_KEY: keeping.TAPER_TOKEN, GH_TOKEN: keeping.TAPER_TOKEN });
  const picking = await nested("--upstream", "acme/github");
  expect(picking).toMatchObject({ GH_TOKEN: picking.TAPER_TOKEN, TAPER_UPSTREAMS: "acme/github" });
  expect(picking).not.toHaveProperty("OPENAI_API_KEY");
});

test.each([
  ["a dangerous variable", { variables: { url: "NODE_OPTIONS" } }, "", "variables.url: must be a name"],
  ["another service's audience", { audience: "https://billing.example" }, "", "--public-url"],
  ["a URL on another host", { url: "http://elsewhere.example:8090" }, "", "is not at the gateway"],
  ["a git URL that would catch every repository", { gitUrl: "https://" }, "", "the upstream acme/x"],
  ["an unknown upstream", undefined, "", "has no upstream acme/x"],
  ["two upstreams with one variable", OPENAI, " --upstream acme/openai", "both set OPENAI_BASE_URL"],
  [
    "the same in a list",
    { allVariables: { url: ["X_URL", "OPENAI_BASE_URL"] } },
    " --upstream acme/openai",
    "both set OPENAI_BASE_URL",
  ],
  ["a name that is a path", {}, " --upstream ../x", "must be <org>/<name>"],
  ["--renew", {}, " --renew", "Give --expires-in for the whole job"],
])("it refuses %s, and starts nothing", async (_, description, flags, cause) => {
  const { run } = await gatewayWith({ "acme/x": description, "acme/openai": OPENAI });
  expect(await run(`--upstream acme/x${flags}`, ["echo", "started"]).ended).toMatchObject({
    code: 1,
    stdout: "",
    stderr: expect.stringContaining(cause),
  });
});

test("git sends an upstream's URLs to the gateway with the token, and leaves all else as it was", async () => {
  const { url, run } = await gatewayWith({
    "acme/hub": { gitUrl: "https://hub.example" },
    "acme/shop": { gitUrl: "https://lab.example/acme/shop" },
  });
  const rewritten = {
    "https://hub.example/acme/a.git": `${url}/upstreams/acme/hub/acme/a.git`,
    "https://hub.example.org/a.git": "https://hub.example.org/a.git",
    "https://lab.example/acme/shop": `${url}/upstreams/acme/shop`,
    "https://lab.example/acme/shopping": "https://lab.example/acme/shopping",
  };
  const script = `for url; do git ls-remote --get-url "$url"; done; git config user.name
    echo "url=${url}/upstreams/acme/hub/acme/a.git" | git credential fill | grep -c "^password=$TAPER_TOKEN$"`;
  const own = {
    ...{
      GIT_CONFIG_COUNT: "3",
      GIT_CONFIG_KEY_0: "http.extraHeader",
      GIT_CONFIG_VALUE_0: `Authorization: Bearer ${parent}`,
    },
    ...{ GIT_CONFIG_KEY_1: "user.name", GIT_CONFIG_VALUE_1: "Ada" },
    ...{
      GIT_CONFIG_KEY_2: "credential.helper",
      GIT_CONFIG_VALUE_2: "!echo username=u; echo password=other; :",
    },
  };
  const printed = await succeeds(
    run("--upstream acme/hub,acme/shop", ["sh", "-c", script, "sh", ...Object.keys(rewritten)], own),
  );
  expect(printed.split("\n")).toEqual([...Object.values(rewritten), "Ada", "1"]);
});
