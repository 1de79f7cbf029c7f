// What the gateway does for git's sake, whoever set git up.

import { beforeAll, describe, expect, test } from "vitest";
import { asAdmin, basic } from "../support/api.js";
import { gatewaysOn } from "../support/gateway.js";
import { RUNTIMES, sharedTaper } from "../support/runtimes.js";
import { serving } from "../support/serving.js";

const taper = sharedTaper("Node");
let token;
beforeAll(async () => {
  token = await taper.token(asAdmin, { limitAllow: "read:/upstreams/acme/hub/shop" });
});

describe.each(RUNTIMES)("on %s", (runtime) => {
  const startGateway = gatewaysOn(runtime);

  async function start() {
    const location = "https://elsewhere.example/shop/info/refs?service=git-upload-pack";
    const url = await serving((_, response) => response.writeHead(301, { location }).end());
    const gateway = await startGateway(taper, [{ name: "acme/hub", url, protocol: "git" }]);
    const refs = (repository, headers) =>
      fetch(`${gateway.urlOf("acme/hub")}/${repository}/info/refs?service=git-upload-pack`, {
        headers: { "user-agent": "git/2.39.5", ...headers },
        redirect: "manual",
      });
    return { gateway, refs };
  }

  test("git gets a refusal as plain text, and other clients as JSON", async () => {
    const { refs } = await start();
    const refused = await refs("payroll", basic("x", token));
    expect(refused.status).toBe(403);
    expect(refused.headers.get("content-type")).toBe("text/plain; charset=utf-8");
    expect(refused.headers.get("x-taper-cause")).toBe("denied");
    expect(await refused.text()).toMatch(/^taper: .*no allow entry.*\n$/);
    const other = await refs("payroll", { ...basic("x", token), "user-agent": "curl/8" });
    expect(await other.json()).toMatchObject({ error: { type: "denied" } });
  });

  test("git is challenged, unless taper run gave it the only token that it has", async () => {
    const { refs } = await start();
    expect((await refs("shop")).headers.get("www-authenticate")).toContain("Basic");
    expect((await refs("shop", basic("ada", "stale"))).status).toBe(401);
    expect((await refs("shop", basic("taper", "stale"))).status).toBe(403);
  });

  test("git is never redirected to another host", async () => {
    const { gateway, refs } = await start();
    const { headers } = await refs("shop", basic("x", token));
    expect(headers.get("location")).toBe(`${gateway.url}/.well-known/taper/outside`);
  });
});
