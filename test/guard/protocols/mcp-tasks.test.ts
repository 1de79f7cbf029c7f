// A task belongs to the subject that started it, on servers to which all callers look alike.

import { json } from "node:stream/consumers";
import { getRequestListener } from "@hono/node-server";
import { CreateTaskResultSchema, ResultSchema } from "@modelcontextprotocol/sdk/types.js";
import express from "express";
import { Hono } from "hono";
import { beforeAll, describe, expect, test } from "vitest";
import { MODES, ownGuard } from "../../support/guards.js";
import { mcpClient } from "../../support/mcp.js";
import { AT, FRONTS, frontedBy, postMessage } from "../../support/mcp-fronts.js";
import { coreTaskServer, extensionTaskClient, extensionTaskServer } from "../../support/mcp-tasks.js";
import { sharedTaper } from "../../support/runtimes.js";
import { serving } from "../../support/serving.js";

const RELATED = "io.modelcontextprotocol/related-task";
const UNKNOWN_TASK = { code: -32602, message: expect.stringContaining("belongs to another subject") };

const taper = sharedTaper("Node");
let ada;
let bob;
beforeAll(async () => {
  ada = await taper.child(await taper.user("acme/ada", ["all:/mcp/*", `all:${AT}/*`]));
  bob = await taper.child(await taper.user("acme/bob"));
});

async function coreClient(url, headers) {
  const client = await mcpClient("1.x", url, { headers });
  const call = { method: "tools/call", params: { name: "export", task: {} } };
  const start = async () => (await client.request(call, CreateTaskResultSchema)).task.taskId;
  return { client, start, tasks: client.experimental.tasks };
}

describe.each(FRONTS)("behind %s", (front) => {
  const start = frontedBy(front);

  test("under 2025-11-25, only its owner lists, reads or cancels a task", async () => {
    const { store, listener } = coreTaskServer();
    const url = await start(taper, listener);
    const [owner, other] = [await coreClient(url, ada), await coreClient(url, bob)];
    const [first, second] = [await owner.start(), await owner.start()];
    const [inner] = store.getAllTasks().map(({ taskId }) => taskId);
    for (let count = 0; count < 8; count++) await store.createTask({}, 1, {});
    const others = await other.start();

    const page = await other.tasks.listTasks();
    expect(page.tasks).toEqual([]);
    for (const { taskId } of store.getAllTasks()) expect(page.nextCursor).not.toContain(taskId);
    expect((await other.tasks.listTasks(page.nextCursor)).tasks).toMatchObject([{ taskId: others }]);
    expect((await owner.tasks.listTasks()).tasks).toMatchObject([{ taskId: first }, { taskId: second }]);
    await expect(other.tasks.listTasks(inner)).rejects.toThrow("the cursor is unknown");

    for (const taskId of [first, inner, page.nextCursor]) {
      for (const method of ["tasks/get", "tasks/result", "tasks/cancel"])
        await expect(
          other.client.request({ method, params: { taskId } }, ResultSchema),
        ).rejects.toMatchObject(UNKNOWN_TASK);
      // The server would queue the answer for the task's owner.
      const related = { method: "ping", params: { _meta: { [RELATED]: { taskId } } } };
      await expect(other.client.request(related, ResultSchema)).rejects.toMatchObject(UNKNOWN_TASK);
    }

    expect(await owner.tasks.getTask(first)).toMatchObject({ taskId: first, status: "working" });
    await store.storeTaskResult(inner, "completed", { content: [] });
    expect(await owner.tasks.getTaskResult(first, ResultSchema)).toEqual({
      content: [],
      _meta: { [RELATED]: { taskId: first } },
    });
    expect(await owner.tasks.cancelTask(second)).toMatchObject({ taskId: second, status: "cancelled" });
  });

  test("under 2026-07-28, only its owner reads, updates or cancels a task", async () => {
    const { started, listener } = extensionTaskServer();
    const url = await start(taper, listener);
    const [owner, other] = [await extensionTaskClient(url, ada), await extensionTaskClient(url, bob)];
    const { taskId } = (await owner.callTool({ name: "export" })).task;
    const params = { message: "Sure?", requestedSchema: { type: "object", properties: {} } };
    const asking = started[0].requireInput({ sure: { method: "elicitation/create", params } });

    for (const id of [taskId, started[0].taskId]) {
      await expect(other.get(id)).rejects.toMatchObject(UNKNOWN_TASK);
      await expect(other.update(id, { sure: { action: "decline" } })).rejects.toMatchObject(UNKNOWN_TASK);
      await expect(other.cancel(id)).rejects.toMatchObject(UNKNOWN_TASK);
    }
    expect(await owner.get(taskId)).toMatchObject({ taskId, status: "input_required" });
    await owner.update(taskId, { sure: { action: "accept" } });
    expect(await asking).toEqual({ sure: { action: "accept" } });
    await owner.cancel(taskId);
    expect(await owner.get(taskId)).toMatchObject({ taskId, status: "cancelled" });
  });

  test("a server that tells everyone of every task tells each subject only of its own", async () => {
    const got = [];
    const news = [
      { method: "notifications/tasks/status", params: { statusMessage: "payroll", taskId: "tâche" } },
      { params: { taskId: "tâche" }, method: "notifications/tasks" },
      { method: "notifications/message", params: { _meta: { [RELATED]: { taskId: "tâche" } } } },
      {
        method: "notifications/subscriptions/acknowledged",
        params: { notifications: { taskIds: ["tâche"] } },
      },
      { id: 1, result: { task: { taskId: "tâche" } } },
      { id: 2, method: "tasks/get", params: { taskId: "the client's" } },
    ];
    const url = await start(taper, async (request, response) => {
      const message = request.method === "POST" ? await json(request) : undefined;
      got.push({ ...message, name: request.headers["mcp-name"] });
      const sent = message?.method === "tools/call" ? [{ id: 1, result: { taskId: "tâche" } }] : news;
      response.setHeader("content-type", "text/event-stream");
      response.end(sent.map((one) => `data: ${JSON.stringify(one)}\n\n`).join(""));
    });
    const messagesOf = async (reply) =>
      (await (await reply).text()).match(/\{.*/g).map((one) => JSON.parse(one));
    const told = (list, id) => JSON.parse(JSON.stringify(list).replaceAll("tâche", id));
    const call = { id: 1, method: "tools/call", params: { name: "export" } };
    const { taskId } = (await messagesOf(postMessage(url, ada, call)))[0].result;

    expect(await messagesOf(fetch(url, { headers: ada }))).toEqual(told(news, taskId));
    expect(await messagesOf(fetch(url, { headers: bob }))).toEqual(told(news.slice(2), "unknown"));

    const send = async (headers, message) => {
      got.length = 0;
      await (await postMessage(url, headers, message)).text();
      return got[0];
    };
    for (const params of [
      { notifications: { taskIds: ["tâche", "tâche"] } },
      { _meta: { "io.modelcontextprotocol/relatedTaskIds": ["tâche"] } },
      { meta: { [RELATED]: { taskId: "tâche" } } },
    ]) {
      const listen = { id: 1, method: "subscriptions/listen", params };
      expect(await send(ada, told(listen, taskId))).toMatchObject(listen);
      expect(await send(bob, told(listen, taskId))).toBeUndefined();
      expect(await send(bob, listen)).toBeUndefined();
    }
    const get = (params) => ({ id: 1, method: "tasks/get", params });
    expect(await send({ ...ada, "mcp-name": taskId }, get({ taskId }))).toMatchObject({
      name: `=?base64?${Buffer.from("tâche").toString("base64")}?=`,
    });
    for (const params of [{ task_id: "tâche" }, { taskId: ["tâche"] }, { taskId, TaskID: "another" }])
      expect(await send(ada, get(params))).toBeUndefined();
    for (const name of ["_meta", "meta"]) {
      const answer = { id: 3, result: { [name]: { [RELATED]: { taskId: "tâche" } } } };
      expect(await send(ada, told(answer, taskId))).toMatchObject(answer);
    }
    const ofClient = { method: "notifications/tasks/status", params: { taskId: "the client's" } };
    expect(await send(bob, ofClient)).toMatchObject(ofClient);
  });
});

const mcpGuard = (options = {}) => ownGuard({ ...MODES.remote(taper), protocol: "mcp", ...options });

test("a request about an unknown task gets the error that a server would give first", async () => {
  const url = await frontedBy("a guard")(taper, extensionTaskServer().listener);
  const outcome = async (method, extensions, more = {}) => {
    const _meta = { "io.modelcontextprotocol/clientCapabilities": { extensions } };
    const reply = await postMessage(url, ada, { id: 1, method, params: { taskId: "a", _meta, ...more } });
    const { code, data } = (await reply.json()).error;
    return [reply.status, code, data?.requiredCapabilities];
  };
  const extensions = { "io.modelcontextprotocol/tasks": {} };
  expect(await outcome("tasks/get", extensions)).toEqual([200, -32602, undefined]);
  expect(await outcome("tasks/get", {})).toEqual([400, -32021, { extensions }]);
  expect(await outcome("tasks/result", extensions)).toEqual([404, -32601, undefined]);
  const many = { notifications: { taskIds: Array(257).fill("a") } };
  expect(await outcome("subscriptions/listen", extensions, many)).toEqual([400, -32700, undefined]);
});

test("a task can be used at every guard that shares the secret, and behind a body parser", async () => {
  const { listener } = coreTaskServer({ enableJsonResponse: true });
  const sessionSecret = "a secret of more than thirty-two characters";
  const clientAt = async (options, ...before) =>
    coreClient(
      `${await serving(express().use(...before, (await mcpGuard(options)).connect(), listener))}/mcp`,
      ada,
    );
  const taskId = await (await clientAt({ sessionSecret })).start();
  expect(await (await clientAt({ sessionSecret }, express.json())).tasks.getTask(taskId)).toMatchObject({
    taskId,
  });
  await expect((await clientAt({})).tasks.getTask(taskId)).rejects.toMatchObject(UNKNOWN_TASK);
});

test("under Hono the handler reads the server's own id, even if the body was read before the guard", async () => {
  const { fetch } = extensionTaskServer();
  const readsFirst = (c, next) => c.req.json().then(next);
  const app = new Hono()
    .use(readsFirst, (await mcpGuard()).hono())
    .all("*", async (c) => fetch(new Request(c.req.raw, { body: JSON.stringify(await c.req.json()) })));
  const tasks = await extensionTaskClient(`${await serving(getRequestListener(app.fetch))}/mcp`, ada);
  const { taskId } = (await tasks.callTool({ name: "export" })).task;
  expect(await tasks.get(taskId)).toMatchObject({ taskId, status: "working" });
});
