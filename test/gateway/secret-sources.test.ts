// Secrets that the gateway fetches from a token endpoint, on Node and in workerd.

import { generateKeyPairSync, verify } from "node:crypto";
import Provider from "oidc-provider";
import { beforeAll, describe, expect, test } from "vitest";
import { secretFields, sourceOf } from "../../src/gateway/secrets/schema.js";
import { senderTrusting } from "../../src/runtime/node/gateway/secret-sources.js";
import { explain } from "../../src/support/errors.js";
import { fields } from "../../src/support/schema.js";
import { basic, bearer } from "../support/api.js";
import { gatewaysOn } from "../support/gateway.js";
import { fetchOnce, RUNTIMES, sharedTaper } from "../support/runtimes.js";
import { serving } from "../support/serving.js";

const CLIENT = { id: "shop:bot", secret: "client secret+/%&=:~0123456789" };
const APP = { appId: 1234, installationId: 56, repositories: ["shop"], permissions: { contents: "read" } };
const { privateKey, publicKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
const pem = (type) => privateKey.export({ type, format: "pem" });
const inAnHour = () => new Date(Date.now() + 3_600_000).toISOString();

const taper = sharedTaper("Node");
let token;
beforeAll(async () => {
  token = await taper.token(await taper.user("acme/ada"));
});

/** The real oidc-provider. `issued` has each token that it gave, with its scope. */
async function authorizationServer() {
  let handle;
  const url = await serving((request, response) => handle(request, response));
  const issued = [];
  const client = { client_id: CLIENT.id, client_secret: CLIENT.secret, grant_types: ["client_credentials"] };
  handle = new Provider(url, {
    clients: [{ ...client, redirect_uris: [], response_types: [] }],
    adapter: class {
      upsert = async (value, { scope }) => issued.push({ value, scope });
    },
    scopes: ["read", "write"],
    jwks: { keys: [privateKey.export({ format: "jwk" })] },
    ttl: { ClientCredentials: 300 },
    features: { clientCredentials: { enabled: true }, devInteractions: { enabled: false } },
  }).callback();
  return {
    issued,
    clientCredentials: { tokenUrl: `${url}/token`, clientId: CLIENT.id, scope: ["read", "write"] },
  };
}

/** It checks what GitHub's documentation says that GitHub checks. `asked` has each body that it accepted. */
async function github() {
  const asked = [];
  const url = await serving(async (request, response) => {
    const [head, payload, signature] = request.headers.authorization.replace(/^Bearer /, "").split(".");
    const [{ alg }, { iss, iat, exp }] = [head, payload].map((part) =>
      JSON.parse(Buffer.from(part, "base64url")),
    );
    const now = Date.now() / 1000;
    const isRight =
      `${request.method} ${request.url}` === "POST /api/v3/app/installations/56/access_tokens" &&
      verify("sha256", Buffer.from(`${head}.${payload}`), publicKey, Buffer.from(signature, "base64url")) &&
      alg === "RS256" &&
      iss === "1234" &&
      iat <= now &&
      exp > now &&
      exp <= now + 600 &&
      request.headers["user-agent"];
    if (!isRight) return response.writeHead(401).end("{}");
    asked.push(JSON.parse(Buffer.concat(await request.toArray())));
    response
      .writeHead(201)
      .end(JSON.stringify({ token: `ghs_installation${asked.length}`, expires_at: inAnHour() }));
  });
  return { asked, githubApp: { ...APP, apiUrl: `${url}/api/v3` } };
}

/** It echoes a request's body, with the status that the path names. `seen` has each Authorization. */
async function echoing() {
  const seen = [];
  const url = await serving((request, response) => {
    seen.push(request.headers.authorization);
    request.pipe(response.writeHead(Number(request.url.slice(1)) || 200));
  });
  return { url, seen };
}

describe.each(RUNTIMES)("on %s", (runtime) => {
  const start = gatewaysOn(runtime);
  const post = (gateway, path, body = "", key = token) =>
    fetchOnce(gateway.urlOf(path), { method: "POST", headers: bearer(key), body });

  test("an OAuth token is fetched once for admitted requests, again after a 401, and never shown", async () => {
    const [{ issued, clientCredentials }, { url, seen }] = [await authorizationServer(), await echoing()];
    const ceiling = { allow: ["all:*"], deny: ["all:/closed"] };
    const gateway = await start(taper, [
      { name: "acme/api", url, ceiling, secret: CLIENT.secret, clientCredentials },
    ]);
    expect((await post(gateway, "acme/api/closed")).status).toBe(403);
    expect((await post(gateway, "acme/api/200", "", "no-token")).status).toBe(401);
    expect(issued).toEqual([]);

    await Promise.all([1, 2, 3].map(() => post(gateway, "acme/api/200")));
    expect(issued).toEqual([{ value: expect.any(String), scope: "read write" }]);
    const refused = await post(gateway, "acme/api/401", "sent once");
    expect([refused.status, await refused.text()]).toEqual([401, "sent once"]);
    await post(gateway, "acme/api/200");
    expect(seen).toEqual([0, 0, 0, 0, 1].map((at) => `Bearer ${issued[at].value}`));

    const secrets = [...issued.map(({ value }) => value), CLIENT.secret].join("\n");
    expect(await (await post(gateway, "acme/api/200", secrets)).text()).toBe(secrets.replace(/./g, "*"));
  });

  test("a source that fails is a 502 for its upstream alone", async () => {
    const [{ clientCredentials }, { url, seen }] = [await authorizationServer(), await echoing()];
    const gateway = await start(taper, [
      { name: "acme/api", url, secret: "the-wrong-secret", clientCredentials },
      { name: "acme/other", url },
    ]);
    const refused = await post(gateway, "acme/api");
    expect([refused.status, refused.headers.get("x-taper-cause"), seen]).toEqual([502, "bad_gateway", []]);
    expect((await refused.json()).message).toContain("could not get a secret for the upstream acme/api");
    expect((await post(gateway, "acme/other")).status).toBe(200);
  });

  test("a token endpoint's redirect is not followed", async () => {
    const { url, seen } = await echoing();
    const tokenUrl = await serving((_, response) => response.writeHead(307, { location: url }).end());
    const gateway = await start(taper, [
      { name: "acme/api", url, clientCredentials: { tokenUrl, clientId: "bot" } },
    ]);
    expect([(await post(gateway, "acme/api")).status, seen]).toEqual([502, []]);
  });

  test.each([
    ["PKCS #1", pem("pkcs1")],
    ["PKCS #8", pem("pkcs8")],
    ["CRLF", pem("pkcs1").replaceAll("\n", "\r\n")],
    ["one line", pem("pkcs1").replaceAll("\n", "\\n")],
  ])("a GitHub App with its key in %s gets a narrowed token, for the API and for git", async (_, secret) => {
    const [{ asked, githubApp }, { url, seen }] = [await github(), await echoing()];
    const gateway = await start(taper, [
      { name: "acme/api", url, secret, githubApp },
      { name: "acme/git", url, secret, githubApp, protocol: "git" },
    ]);
    await post(gateway, "acme/api");
    await fetchOnce(gateway.urlOf("acme/git/shop/info/refs?service=git-upload-pack"), {
      headers: bearer(token),
    });
    expect(seen).toEqual([
      "Bearer ghs_installation1",
      basic("x-access-token", "ghs_installation2").authorization,
    ]);
    expect(asked[0]).toEqual({ repositories: ["shop"], permissions: { contents: "read" } });
  });

  if (runtime === "Node")
    test("a reload keeps a token while its source is down, unless its settings changed", async () => {
      let isUp = true;
      const tokenUrl = await serving((_, response) =>
        response.end(isUp ? '{"access_token":"the-first-token"}' : ""),
      );
      const { url, seen } = await echoing();
      const withScope = (scope) => [
        { name: "acme/api", url, clientCredentials: { tokenUrl, clientId: "bot", scope } },
      ];
      const gateway = await start(taper, withScope("write"));
      await post(gateway, "acme/api");
      isUp = false;
      await gateway.reload(withScope("write"));
      await post(gateway, "acme/api");
      await gateway.reload(withScope("read"));
      expect((await post(gateway, "acme/api")).status).toBe(502);
      await gateway.reload([{ name: "acme/api", url }]);
      expect(seen).toEqual(["Bearer the-first-token", "Bearer the-first-token"]);
      expect(await (await post(gateway, "acme/api", "the-first-token")).text()).toBe("*".repeat(15));
    });
});

describe("a token endpoint's reply", () => {
  /** What a source makes of it: the secret, or the text that would be logged. */
  async function fetched(kind, status, reply) {
    const url = await serving(({ headers }, response) => {
      const body = typeof reply === "function" ? reply(headers.authorization) : reply;
      response.writeHead(status).end(typeof body === "string" ? body : JSON.stringify(body));
    });
    const isApp = kind === "githubApp";
    const settings = isApp ? { ...APP, apiUrl: url } : { tokenUrl: url, clientId: "bot" };
    const written = fields(secretFields).parse({ secretVariable: "KEY", [kind]: settings });
    const resources = { variable: () => (isApp ? pem("pkcs1") : CLIENT.secret), sender: senderTrusting };
    const stop = new AbortController();
    return sourceOf({ ...written, url: new URL(url) }, resources, expect.unreachable)
      .fetch(stop.signal, Date.now())
      .catch((error) => explain(error).replace(new URL(url).host, "HOST"))
      .finally(() => stop.abort());
  }

  test.each([
    [60, 60_000, true],
    ["60", 60_000, true],
    [undefined, 300_000, false],
    [null, 300_000, false],
    [1e9, 86_400_000, false],
  ])("with expires_in %j gives a token for %d ms", async (expires_in, lifetimeMs, expires) => {
    const secret = await fetched("clientCredentials", 200, { access_token: "the-access-token", expires_in });
    expect(secret).toMatchObject({ value: "the-access-token", lifetimeMs, expires });
  });

  test.each([
    [
      "clientCredentials",
      401,
      { error: "invalid_client", error_description: CLIENT.secret },
      "HOST answered 401: invalid_client",
    ],
    ["clientCredentials", 400, { error: CLIENT.secret }, "HOST answered 400"],
    ["clientCredentials", 500, CLIENT.secret, "HOST answered 500"],
    ["clientCredentials", 302, "", "HOST answered 302, and the gateway follows no redirect"],
    ["clientCredentials", 200, CLIENT.secret, "its reply: not valid JSON"],
    ["clientCredentials", 200, {}, "its reply: access_token: is missing"],
    [
      "clientCredentials",
      200,
      { access_token: "two lines\nof a token" },
      "its reply: access_token: the secret must be one line of printable ASCII",
    ],
    [
      "clientCredentials",
      200,
      { access_token: "the-access-token", expires_in: 0 },
      "its reply: expires_in: Too small: expected number to be >0",
    ],
    ["clientCredentials", 200, () => " ".repeat(2 ** 22 + 1), "its reply broke off, or is larger than 4 MiB"],
    [
      "githubApp",
      422,
      (jwt) => ({ message: `no: ${jwt}` }),
      expect.stringMatching(/^HOST answered 422: 'no: Bearer \[secret]'$/),
    ],
    ["githubApp", 201, { token: "ghs_installation" }, "its reply: expires_at: is missing"],
    [
      "githubApp",
      201,
      { token: "ghs_installation", expires_at: "2020-01-01T00:00:00Z" },
      "its token has expired already; check this machine's clock",
    ],
  ])("to %s, a %d with %j, is logged with no secret", async (kind, status, reply, logged) => {
    expect(await fetched(kind, status, reply)).toEqual(logged);
  });
});
