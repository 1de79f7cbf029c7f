// URLs in an upstream's replies, which would lead a client past the gateway with its token.

import { beforeAll, describe, expect, test } from "vitest";
import { fileSchema } from "../../src/gateway/upstreams.js";
import { bearer } from "../support/api.js";
import { gatewaysOn } from "../support/gateway.js";
import { fetchOnce, RUNTIMES, sharedTaper } from "../support/runtimes.js";
import { serving } from "../support/serving.js";

const taper = sharedTaper("Node");
let headers;
beforeAll(async () => {
  headers = bearer(await taper.token(await taper.user("acme/ada")));
});

test("a git upstream cannot be told to pass redirects on", () => {
  const upstream = {
    name: "a/b",
    url: "https://a.example",
    subjects: ["*/*"],
    ceiling: { allow: ["all:*"] },
  };
  const upstreams = [{ ...upstream, protocol: "git", confineRedirects: false }];
  expect(() => fileSchema({}).parse({ upstreams })).toThrow("cannot be false with git");
});

describe.each(RUNTIMES)("on %s", (runtime) => {
  const start = gatewaysOn(runtime);

  test("with confineRedirects, a client that keeps Authorization reaches no other host", async () => {
    const seen = [];
    const elsewhere = await serving((request, response) => {
      seen.push(request.headers.authorization);
      response.end();
    });
    const url = await serving((request, response) =>
      response.writeHead(302, { location: request.url === "/away" ? elsewhere : "/away" }).end(),
    );
    const gateway = await start(taper, [
      { name: "acme/open", url },
      { name: "acme/confined", url, confineRedirects: true },
    ]);
    async function follow(from) {
      const response = await fetchOnce(from, { headers, redirect: "manual" });
      return response.status === 302 ? follow(response.headers.get("location")) : response;
    }

    const refusal = await follow(`${gateway.urlOf("acme/confined")}/first`);
    expect([refusal.status, seen]).toEqual([403, []]);
    expect((await refusal.json()).message).toContain("outside its url");
    await follow(`${gateway.urlOf("acme/open")}/first`);
    expect(seen).toEqual([headers.authorization]);
  });
});
