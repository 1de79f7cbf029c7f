// Real clients, each given a token in place of its key.

import Anthropic from "@anthropic-ai/sdk";
import { Octokit } from "@octokit/rest";
import OpenAI from "openai";
import Stripe from "stripe";
import { beforeAll, describe, expect, test } from "vitest";
import { bearer, ok } from "../support/api.js";
import { gatewaysOn, UPSTREAM_SECRET } from "../support/gateway.js";
import { fetchOnce, RUNTIMES, sharedTaper } from "../support/runtimes.js";
import { serving } from "../support/serving.js";

const taper = sharedTaper("Node", { revocationLag: "0.1s", maxStaleness: "1h" });
let tokenFor;
beforeAll(async () => {
  const ada = await taper.user("acme/ada");
  tokenFor = (...limitAllow) => taper.token(ada, { limitAllow });
});

const EVENT_STREAM = { "content-type": "text/event-stream" };
const JSON_TYPE = { "content-type": "application/json" };
const messages = [{ role: "user", content: "Hello" }];

/** Serves `answer` to whoever has the secret in that header. */
const upstreamWith = (header, value, answer) =>
  serving(async (request, response) => {
    const body = (await request.toArray()).join("");
    if (request.headers[header] !== value || /eyJ/.test(JSON.stringify(request.headers)))
      response.writeHead(418).end();
    else answer({ url: request.url, headers: request.headers, body }, response);
  });

describe.each(RUNTIMES)("on %s", (runtime) => {
  const start = gatewaysOn(runtime);

  test("OpenAI's SDK gets each chunk as it comes, until its token is revoked", async () => {
    let say;
    const origin = await upstreamWith(
      "authorization",
      `Bearer ${UPSTREAM_SECRET}`,
      ({ url, body }, response) => {
        say = (content) =>
          response.write(`data: ${JSON.stringify({ choices: [{ delta: { content } }] })}\n\n`);
        response.writeHead(200, EVENT_STREAM);
        say(`${url} ${JSON.parse(body).model}`);
      },
    );
    const gateway = await start(taper, [{ name: "acme/openai", url: `${origin}/v1` }]);
    const apiKey = await tokenFor("write:acme/openai/chat");
    // workerd closes the connection of a reply that was cut, so no later request may take it up.
    // But after `Connection: close`, Node's fetch takes any close for the reply's end.
    const openai = new OpenAI({
      baseURL: gateway.urlOf("acme/openai"),
      apiKey,
      maxRetries: 0,
      fetch: runtime === "Node" ? fetch : fetchOnce,
    });
    await expect(openai.models.list()).rejects.toThrow(/403 no allow entry matches/);

    const stream = await openai.chat.completions.create({ model: "small", messages, stream: true });
    const chunks = stream[Symbol.asyncIterator]();
    const next = async () => (await chunks.next()).value.choices[0].delta.content;
    expect(await next()).toBe("/v1/chat/completions small");
    say("second");
    expect(await next()).toBe("second");
    await ok(taper.post("/logout", bearer(apiKey)), 204);
    let failure = "none yet";
    chunks.next().catch((error) => {
      failure = error.message;
    });
    await expect.poll(() => failure).toMatch(/terminated|revoked/);
  });

  test("Anthropic's SDK streams a message, with the token in X-Api-Key", async () => {
    let finish;
    const origin = await upstreamWith("x-api-key", UPSTREAM_SECRET, ({ url, headers }, response) => {
      const send = (type, more) =>
        response.write(`event: ${type}\ndata: ${JSON.stringify({ type, ...more })}\n\n`);
      const say = (text) => send("content_block_delta", { index: 0, delta: { type: "text_delta", text } });
      response.writeHead(200, EVENT_STREAM);
      send("message_start", { message: { role: "assistant", content: [], usage: {} } });
      send("content_block_start", { index: 0, content_block: { type: "text", text: "" } });
      say(url);
      finish = () => {
        say(` ${headers["anthropic-version"]}`);
        send("content_block_stop", { index: 0 });
        send("message_stop");
        response.end();
      };
    });
    const gateway = await start(taper, [
      { name: "acme/anthropic", url: origin, header: "X-Api-Key: {secret}" },
    ]);
    const apiKey = await tokenFor("write:acme/anthropic/v1/messages");
    const anthropic = new Anthropic({
      baseURL: gateway.urlOf("acme/anthropic"),
      apiKey,
      authToken: null,
      maxRetries: 0,
    });
    const stream = anthropic.messages
      .stream({ model: "small", max_tokens: 9, messages })
      .once("text", () => finish());
    expect(await stream.finalText()).toMatch(/^\/v1\/messages \d{4}-\d\d-\d\d$/);
  });

  test("Octokit follows the pages through the gateway, and reads a file whose path it encodes", async () => {
    const origin = await upstreamWith("authorization", `Bearer ${UPSTREAM_SECRET}`, ({ url }, response) => {
      const page = Number(/[?&]page=(\d)/.exec(url)?.[1] ?? 1);
      const link = `<${origin}/repositories/42/issues?page=${page + 1}>; rel="next"`;
      response.writeHead(200, { ...JSON_TYPE, ...(page < 3 && { link }) }).end(JSON.stringify([url]));
    });
    const gateway = await start(taper, [
      { name: "acme/github", url: origin, ambiguousPaths: "every-reading" },
    ]);
    const log = { debug() {}, info() {}, warn() {}, error() {} };
    const clientFor = async (...allow) =>
      new Octokit({ baseUrl: gateway.urlOf("acme/github"), auth: await tokenFor(...allow), log });
    const shop = { owner: "acme", repo: "shop" };
    const octokit = await clientFor("read:acme/github/repos/acme/shop", "read:acme/github/repositories/42");
    expect(await octokit.paginate(octokit.rest.issues.listForRepo, shop)).toEqual([
      "/repos/acme/shop/issues",
      "/repositories/42/issues?page=2",
      "/repositories/42/issues?page=3",
    ]);
    const { data } = await octokit.rest.repos.getContent({ ...shop, path: "src/a.js" });
    expect(data).toEqual(["/repos/acme/shop/contents/src%2Fa.js"]);
    const byNameOnly = await clientFor("read:acme/github/repos/acme/shop");
    await expect(byNameOnly.paginate(byNameOnly.rest.issues.listForRepo, shop)).rejects.toThrow(
      /no allow entry.*repositories\/42/,
    );
  });

  test("Stripe's SDK, which takes no path prefix, posts its form and throws on a refusal", async () => {
    const origin = await upstreamWith(
      "authorization",
      `Bearer ${UPSTREAM_SECRET}`,
      ({ url, body }, response) => response.writeHead(200, JSON_TYPE).end(JSON.stringify({ url, body })),
    );
    const gateway = await start(taper, [{ name: "acme/stripe", url: origin, alone: true }]);
    const { hostname: host, port } = new URL(gateway.ownUrl);
    const stripe = new Stripe(await tokenFor("write:acme/stripe/v1/customers"), {
      host,
      port,
      protocol: "http",
      telemetry: false,
    });
    expect(await stripe.customers.create({ name: "Ada L", metadata: { method: "card" } })).toMatchObject({
      url: "/v1/customers",
      body: "name=Ada%20L&metadata[method]=card",
    });
    await expect(stripe.refunds.create({})).rejects.toThrow(
      /no allow entry matches 'POST \/upstreams\/acme\/stripe\/v1\/refunds'/,
    );
  });
});
