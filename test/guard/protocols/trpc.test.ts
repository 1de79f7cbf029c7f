import { describe, expect, test } from "vitest";
import { createGuard as createSmallGuard } from "../../../src/guard/remote/index.js";
import { createGuard } from "../../../src/runtime/node/guard.js";
import { asAdmin, ok, refused } from "../../support/api.js";
import { MODES, ownGuard } from "../../support/guards.js";
import { sharedTaper } from "../../support/runtimes.js";
import { rawRequest, serving } from "../../support/serving.js";
import { trpcClient, trpcServer } from "../../support/trpc.js";

const taper = sharedTaper("Node");
const EXACT = ["read:/trpc/post.list", "read:/trpc/post.count"];

describe.each(Object.keys(MODES))("a %s guard", (mode) => {
  async function start(adapter = "the Express adapter") {
    const { ran, behind } = trpcServer();
    return {
      ran,
      url: await serving(behind[adapter](await ownGuard({ ...MODES[mode](taper), protocol: "trpc" }))),
    };
  }

  test.each(Object.keys(trpcServer().behind))(
    "before %s judges the members, and not the joined path",
    async (adapter) => {
      const { ran, url } = await start(adapter);
      const { post, admin } = trpcClient(`${url}/trpc`, await taper.child(asAdmin, { limitAllow: EXACT }));
      expect(await Promise.all([post.list.query(), post.count.query()])).toEqual(["post.list", "post.count"]);
      await expect(Promise.all([post.list.query(), admin.keys.query()])).rejects.toThrow();
      await expect(post.add.mutate()).rejects.toThrow();
      expect(ran).toEqual(["post.list", "post.count"]);
    },
  );

  test("spends one use on a batch, and none on a refused one", async () => {
    const { url } = await start();
    const once = await taper.child(asAdmin, { limitAllow: EXACT, usageLimit: 1 });
    const status = async (second) =>
      (await rawRequest(url, `/trpc/post.list,${second}?batch=1`, once)).status;
    expect(await status("admin.keys"), "a refused batch").toBe(403);
    expect(await status("post.count"), "the one use").toBe(200);
    expect(await status("post.count"), "no use is left").toBe(401);
  });

  test("refuses a path that names no plain list of procedures, and a WebSocket", async () => {
    const { ran, url } = await start();
    const token = await taper.child(asAdmin);
    const many = Array.from({ length: 257 }, (_, at) => `p${at}`);
    for (const path of [
      "/trpc/acme/admin.keys",
      "/TRPC/admin.keys",
      "/trpc",
      "/trpc/a,,b",
      "/trpc/a%252Cb",
      `/trpc/${many}`,
    ])
      expect((await rawRequest(url, path, token)).status, path).toBe(403);
    expect((await rawRequest(url, "/trpc/post.list", { ...token, upgrade: "websocket" })).status).toBe(403);
    expect(ran).toEqual([]);
  });
});

test("options that would leave a protocol unjudged stop the guard from starting", async () => {
  const { url } = taper;
  await expect(createGuard({ url, protocol: "grpc" })).rejects.toThrow("not one of http, git, trpc, mcp");
  await expect(createGuard({ url, endpoint: "/trpc" })).rejects.toThrow("needs a protocol");
  await expect(createGuard({ url, protocol: "trpc", endpoint: "trpc" })).rejects.toThrow("endpoint: ");
  await expect(createSmallGuard({ url, protocol: "trpc" })).rejects.toThrow("from taper-auth/guard,");
  const guard = await createGuard({ url, protocol: "trpc" });
  expect(() => guard.upgrade(() => {})).toThrow("WebSocket");
});

test("/guard says who is calling only when that is what it is asked", async () => {
  const token = await taper.child(asAdmin);
  expect((await ok(taper.post("/guard", token, { identify: true }))).principal.subject).toBe("system/admin");
  for (const body of [{}, { path: "/a" }, { identify: true, method: "GET", path: "/a" }])
    await refused(taper.post("/guard", token, body), 400, "method and path");
});
