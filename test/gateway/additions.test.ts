// An upstream's fixed query and headers, which a caller can neither override nor read the secret from.

import { beforeAll, describe, expect, test } from "vitest";
import { FixedFields } from "../../src/gateway/fixed-fields.js";
import { bearer } from "../support/api.js";
import { gatewaysOn, UPSTREAM_SECRET } from "../support/gateway.js";
import { fetchOnce, RUNTIMES, sharedTaper } from "../support/runtimes.js";
import { serving } from "../support/serving.js";

const IN_QUERY = encodeURIComponent(UPSTREAM_SECRET);

const taper = sharedTaper("Node");
let token;
beforeAll(async () => {
  token = await taper.token(await taper.user("acme/ada"));
});

describe("with read_only, filter[org], ids[0] and skip fixed", () => {
  const fixed = new FixedFields("read_only=true&filter[org]=acme&ids[0]=7&skip");

  test.each([
    ...[
      "read_only",
      "READ_ONLY",
      "readOnly",
      "read.only",
      "read-only",
      "read+only",
      "read%20only",
      "read[only",
    ],
    ...[
      "%72ead_only",
      "%2572ead_only",
      "%u0072ead_only",
      "+read_only",
      "%EF%BB%BFread_only",
      "read_only%00x",
    ],
    ...["read_only[]", "read_only%5Bx%5D", "read_only.x", "[read_only]", "[read_only][x]", "$skip"],
    ...["filter", "filter[]", "filter.org", "filter[org][ne]", "ids[1]", "ids[]", "%C5%BF%E2%84%AA%C4%B1p"],
  ])("%s is dropped from a query, and refused after a semicolon", (name) => {
    expect(fixed.removeFrom(`a=1&${name}=false&${name}&b=2`)).toBe("a=1&b=2");
    expect(() => fixed.removeFrom(`a=1;${name}=false`)).toThrow("is fixed for this upstream");
  });

  test.each(["read=1", "read_only_x=1", "filter[state]=open", "q=read_only=false", "q=a;b&&", "%E5%90%8D=1"])(
    "%s passes as it is",
    (query) => expect(fixed.removeFrom(query)).toBe(query),
  );
});

describe.each(RUNTIMES)("on %s", (runtime) => {
  const start = gatewaysOn(runtime);

  async function relaying(query, upstream = {}, replyHeaders = () => ({})) {
    const seen = [];
    const url = await serving(async (request, response) => {
      if (await request.toArray().catch(() => undefined)) seen.push(request);
      response.writeHead(200, replyHeaders(request)).end(request.url);
    });
    const gateway = await start(taper, [{ name: "acme/api", url: `${url}/v1?${query}`, ...upstream }]);
    const send = (path, { headers, ...init } = {}) =>
      fetchOnce(gateway.urlOf("acme/api") + path, { headers: { ...bearer(token), ...headers }, ...init });
    return { seen, send, gateway };
  }

  test("the fixed query comes first, and the secret goes only where the file puts it", async () => {
    const headers = { "X-Team": "shop", "X-Signed": "v1 {secret}" };
    const { seen, send } = await relaying("read_only=true&appid={secret}", { headers });
    const own = { "x-team": "payroll", X_Team: "payroll", "x.signed": "no", "x-own": "{secret}" };
    await send("/items?readOnly=false&q={secret}&APPID=mine", { headers: own });
    await send("");
    const fixed = `?read_only=true&appid=${IN_QUERY}`;
    expect(seen.map(({ url }) => url)).toEqual([`/v1/items${fixed}&q={secret}`, `/v1${fixed}`]);
    expect(
      Object.fromEntries(Object.entries(seen[0].headers).filter(([name]) => /^x|^auth/.test(name))),
    ).toEqual({
      ...{ "x-team": "shop", "x-signed": `v1 ${UPSTREAM_SECRET}`, "x-own": "{secret}" },
    });
  });

  test("a client may put its token wherever the upstream takes the secret", async () => {
    const { seen, gateway } = await relaying("appid={secret}", { headers: { apikey: "{secret}" } });
    await fetchOnce(gateway.urlOf(`acme/api?appid=${token}`));
    await fetchOnce(gateway.urlOf("acme/api"), { headers: { apikey: token } });
    const sent = [`/v1?appid=${IN_QUERY}`, UPSTREAM_SECRET];
    expect(seen.map(({ url, headers }) => [url, headers.apikey])).toEqual([sent, sent]);
  });

  test("an upstream with no secret gets its additions too", async () => {
    const { seen, send } = await relaying("read_only=true", { secret: null, headers: { "X-Team": "shop" } });
    await send("?read_only=false", { headers: { "x-team": "payroll" } });
    expect([seen[0].url, seen[0].headers["x-team"]]).toEqual(["/v1?read_only=true", "shop"]);
  });

  test("a form, which some servers prefer to the query, must not have a fixed field", async () => {
    const { seen, send } = await relaying("read_only=true");
    async function statusesWith(name) {
      const multipart = new FormData();
      multipart.append("file", new Blob(["read_only=false"]), "read_only");
      multipart.append(name, "false");
      const { headers, body } = new Request("http://any", { method: "POST", body: multipart });
      const bodies = [
        { body: `a=1&${name}=false`, headers: { "content-type": "application/x-www-form-urlencoded" } },
        { body: await new Response(body).text(), headers: Object.fromEntries(headers) },
      ];
      return Promise.all(bodies.map(async (init) => (await send("", { method: "POST", ...init })).status));
    }
    for (const name of ["read_only", "read only", "readOnly[]", `${"[".repeat(999)}read_only`])
      expect(await statusesWith(name)).toEqual([403, 403]);
    expect(seen).toEqual([]);
    expect(await statusesWith("other")).toEqual([200, 200]);
  });

  test("rules judge the fixed query too", async () => {
    const ceiling = { allow: ["all:*"], deny: ["all:/secret"] };
    const { send } = await relaying("batch=1", { protocol: "trpc", ceiling });
    expect([(await send("/a,b")).status, (await send("/a,secret")).status]).toEqual([200, 403]);
  });

  test("a secret in the query shows in no reply, link, log line or description", async () => {
    const links = ({ url }) => ({ location: "#top", link: `<${url}&page=2>; rel="next"` });
    const { seen, send, gateway } = await relaying("appid={secret}", {}, links);
    const reply = await send("/items?q=1");
    expect(reply.headers.get("location")).toBe(gateway.urlOf("acme/api/items?q=1#top"));
    await fetchOnce(/<(.*)>/.exec(reply.headers.get("link"))[1], { headers: bearer(token) });
    expect(seen[1].url).toBe(`/v1/items?appid=${IN_QUERY}&q=1&page=2`);
    const description = await (await fetchOnce(`${gateway.url}/.well-known/taper/upstreams/acme/api`)).text();
    expect(JSON.stringify([[...reply.headers], await reply.text()])).not.toContain("0123456789");
    expect(description + (await gateway.lines())).not.toMatch(/appid|0123456789/);
  });
});
