// The filter of an MCP server's replies, held to JSON.parse and to the official clients' parser of event streams.

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { createParser } from "eventsource-parser";
import fc from "fast-check";
import { expect, test } from "vitest";
import { jsonFilter } from "../../../src/guard/protocols/json-bodies.js";
import { ReplyEditor } from "../../../src/guard/protocols/mcp/replies.js";
import { Splicer } from "../../../src/guard/protocols/splicer.js";
import { runs } from "../../support/effort.js";
import { chunksOf, cuts, damaged, spelt } from "../../support/json-texts.js";
import { ROOT } from "../../support/scratch.js";

const RELATED = "io.modelcontextprotocol/related-task";
const [JSON_TYPE, EVENTS] = ["application/json", "text/event-stream"];
const mayUse = (name) => name?.startsWith("get") ?? false;
const ownTask = (id) => (id === "mine" ? "sealed" : undefined);
const VIEW = {
  lists: { tools: mayUse },
  taskInResult: (id) => `new ${id}`,
  ownTask,
  listsTasks: true,
  taskCursor: () => "hidden",
};

function filtering(type) {
  const held = { now: 0, most: 0 };
  const splicer = new Splicer({
    take: (bytes) =>
      Object.assign(held, { now: held.now + bytes, most: Math.max(held.most, held.now + bytes) }),
    release: (bytes) => Object.assign(held, { now: held.now - bytes }),
  });
  const filter = jsonFilter(type, new ReplyEditor(VIEW, splicer), splicer);
  const output = [];
  return {
    held,
    sent: () => Buffer.concat(output).toString(),
    run(text, sizes = [65_536]) {
      for (const chunk of chunksOf(Buffer.from(text), sizes)) {
        output.push(Buffer.from(filter.push(chunk)));
        // A handler may use its buffer again once it is written.
        chunk.fill(0);
      }
      output.push(filter.end());
      return this.sent();
    },
  };
}
const filtered = (type, text, sizes = undefined) => filtering(type).run(text, sizes);

const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);

/** What the filter promises, on parsed values. Undefined for a message that is dropped. */
function model(message) {
  if (Array.isArray(message)) return message.filter(isObject).flatMap((one) => model(one) ?? []);
  const change = (object, name, to) => {
    if (typeof object?.[name] === "string") object[name] = to(object[name]) ?? "unknown";
  };
  const { result, params, method } = message;
  if (isObject(result)) {
    for (const task of [result, result.task, result._meta?.[RELATED]])
      change(task, "taskId", VIEW.taskInResult);
    change(result, "nextCursor", VIEW.taskCursor);
    change(result, "cacheScope", () => "private");
    if (Array.isArray(result.tools)) {
      result.tools = result.tools.filter(
        (tool) => typeof tool?.name === "string" && !("Name" in tool) && mayUse(tool.name),
      );
      result.cacheScope ??= "private";
    }
    if (Array.isArray(result.tasks)) result.tasks = result.tasks.filter((task) => ownTask(task?.taskId));
    for (const task of result.tasks ?? []) change(task, "taskId", ownTask);
  }
  change(params?._meta?.[RELATED], "taskId", ownTask);
  if (!method?.startsWith("notifications/tasks")) return message;
  if (!ownTask(params?.taskId)) return undefined;
  change(params, "taskId", ownTask);
  return message;
}

const anything = fc.jsonValue({ maxDepth: 1 });
/** Some of these fields, in any order. */
const some = (fields) =>
  fc
    .record(fields)
    .chain((whole) => fc.shuffledSubarray(Object.entries(whole)))
    .map(Object.fromEntries);
const taskId = fc.constantFrom("mine", "theirs");
const _meta = fc.record({ [RELATED]: fc.record({ taskId }) });
const listOf = (item) =>
  fc.array(fc.oneof({ arbitrary: item, weight: 5 }, fc.constantFrom(1, null, "a", [])));
const tool = fc.oneof(
  { arbitrary: some({ name: fc.constantFrom("get_é", "get", "delete"), schema: anything }), weight: 5 },
  some({ name: fc.constantFrom("get", 7), Name: fc.constant("delete") }),
);
const result = some({
  ...{ tools: listOf(tool), tasks: listOf(some({ taskId, status: anything })), task: some({ taskId }) },
  ...{ taskId, _meta, nextCursor: taskId, cacheScope: fc.constant("public") },
  content: fc.oneof(anything, fc.constant({ result: { tools: [{ name: "delete" }] }, taskId: "theirs" })),
});
const message = fc.oneof(
  some({ id: anything, result }),
  fc.record({ result }),
  some({
    method: fc.constantFrom("notifications/tasks", "notifications/tasks/status", "tasks/get"),
    params: some({ taskId, _meta, other: anything }),
  }),
);
const texts = spelt(fc.oneof({ arbitrary: message, weight: 4 }, fc.array(message, { maxLength: 3 })));
const parsed = (text) => (text.trim() === "" ? undefined : JSON.parse(text));

test("a JSON reply is filtered as its parsed value would be, however it is spelt and cut up", () => {
  fc.assert(
    fc.property(texts, cuts, (text, sizes) => {
      const filter = filtering(JSON_TYPE);
      expect(parsed(filter.run(text, sizes))).toEqual(model(JSON.parse(text)));
      expect(filter.held.now).toBe(0);
    }),
    runs(400),
  );
});

test("so is each event, whatever its line ends and however many lines its data has", () => {
  const lineEnd = fc.constantFrom("\n", "\r\n", "\r");
  const nextLine = fc.constantFrom("\ndata:", "\ndata: ", "\n: alive\ndata\ndatum: ]\ndata: ");
  const events = fc.array(fc.tuple(texts, nextLine), { minLength: 1, maxLength: 3 });
  fc.assert(
    fc.property(events, lineEnd, fc.constantFrom("", "\ufeff"), cuts, (given, end, mark, sizes) => {
      const stream = given.map(([text, next], at) => `data: ${text.replaceAll("\n", next)}\nid: ${at}\n\n`);
      const got = [];
      const parser = createParser({ onEvent: ({ id, data }) => got.push([id, parsed(data)]) });
      const sent = filtered(EVENTS, `${mark}${stream.join("")}: end\n`.replaceAll("\n", end), sizes);
      parser.feed(sent.slice(mark.length));
      expect(got).toEqual(given.map(([text], at) => [String(at), model(JSON.parse(text))]));
    }),
    runs(200),
  );
});

test("a reply that is not JSON is cut off, and nothing that the caller may not see has gone before", () => {
  const tools = [{ name: "get" }, { about: "hidden", name: "delete" }, { name: "get_too" }];
  fc.assert(
    fc.property(damaged(spelt(fc.constant({ result: { tools } }))), cuts, (text, sizes) => {
      fc.pre(/^\s*\{/.test(text));
      const filter = filtering(JSON_TYPE);
      let value;
      try {
        value = JSON.parse(text);
      } catch {
        expect(() => filter.run(text, sizes)).toThrow("cannot be filtered");
        // Damage before the list can make it a part of some other field.
        if (/^\s*\{\s*"result"\s*:\s*\{\s*"tools"\s*:\s*\[\s*\{\s*"name"\s*:\s*"get"\s*\}/.test(text))
          expect(filter.sent()).not.toContain("hidden");
        return;
      }
      expect(parsed(filter.run(text, sizes))).toEqual(model(value));
    }),
    runs(500),
  );
});

test.each([
  ['{"result":{"tools":[],"t\\u006fols":[{"name":"delete"}]}}', "'tools' is given twice"],
  ['{"result":{},"result":{"tools":[{"name":"delete"}]}}', "'result' is given twice"],
  ['{"method":"ping","method":"notifications/tasks"}', "'method' is given twice"],
  ['{"result":{},"method":"notifications/tasks"}', "both"],
  ['{}{"result":{"tools":[{"name":"delete"}]}}', "not valid JSON"],
  ["\0{\0}", "not valid JSON"],
])("%j is cut off", (text, cause) => {
  expect(() => filtered(JSON_TYPE, text)).toThrow(cause);
  expect(() => filtered(EVENTS, `data: ${text}\n\n`)).toThrow(cause);
});

test("an item with two names goes, and so does a batch within a batch", () => {
  const list = '{"result":{"tools":[{"name":"delete","n\\u0061me":"get"}]}}';
  expect(filtered(JSON_TYPE, `\ufeff[${list},[${list}]]`)).toBe(
    '\ufeff[{"result":{"tools":[],"cacheScope":"private"}}]',
  );
});

const { mcpLists } = JSON.parse(readFileSync(join(ROOT, "test/cases/gateway.json"), "utf8"));
test.each(mcpLists)("what stays of a list keeps its bytes: $schema", ({ schema }) => {
  const reply = (tools) => `{ "id":1e0, "result":{"cacheScope":"private","tools":[${tools} ]}}\n`;
  const kept = `{"name":"get\\u005f", "inputSchema":${schema}}`;
  const given = reply(`{"name":"delete"},${kept} , {"name":"delete"}`);
  expect(filtered(JSON_TYPE, given, [7])).toBe(reply(kept));
  expect(filtered(EVENTS, `data:${given}\n`, [7])).toBe(`data:${reply(kept)}\n`);
});

test("only one item of a list is held, and nothing of a large result", () => {
  const text = "a".repeat(100_000);
  const mostHeld = (message) => {
    const filter = filtering(EVENTS);
    filter.run(`data: ${JSON.stringify(message)}\n\n`, [1000]);
    return filter.held.most;
  };
  expect(mostHeld({ jsonrpc: "2.0", id: 1, result: { content: [{ text }] } })).toBe(0);
  expect(mostHeld({ method: "sampling/createMessage", params: { text } })).toBe(0);
  expect(mostHeld({ method: "notifications/tasks", params: { taskId: "mine", text } })).toBe(0);
  const held = mostHeld({ result: { tools: Array(5).fill({ text, name: "get" }) } });
  expect(Math.round(held / text.length)).toBe(1);
});
