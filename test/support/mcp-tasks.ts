// The official servers and clients with tasks: in the core of 2025-11-25, and as an extension of 2026-07-28.

import { getRequestListener } from "@hono/node-server";
import * as client2 from "@modelcontextprotocol/client";
import { TasksClientExtension } from "@modelcontextprotocol/client/ext/tasks";
import { InMemoryTaskStore } from "@modelcontextprotocol/sdk/experimental/tasks/stores/in-memory.js";
import { McpServer } from "@modelcontextprotocol/sdk/server/mcp.js";
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js";
import * as server2 from "@modelcontextprotocol/server";
import * as tasks2 from "@modelcontextprotocol/server/ext/tasks";
import { onTestFinished } from "vitest";

/** The 1.x server with no sessions, so that all callers share its tasks. Its tool `export` starts one. */
export function coreTaskServer(options = {}) {
  const store = new InMemoryTaskStore();
  const capabilities = { tasks: { list: {}, cancel: {}, requests: { tools: { call: {} } } } };
  async function listener(request, response) {
    const server = new McpServer({ name: "shop", version: "1.0.0" }, { capabilities, taskStore: store });
    server.experimental.tasks.registerToolTask(
      "export",
      { execution: { taskSupport: "required" } },
      {
        createTask: async ({ taskStore }) => ({ task: await taskStore.createTask({ pollInterval: 5 }) }),
        getTask: ({ taskId, taskStore }) => taskStore.getTask(taskId),
        getTaskResult: ({ taskId, taskStore }) => taskStore.getTaskResult(taskId),
      },
    );
    const transport = new StreamableHTTPServerTransport({ sessionIdGenerator: undefined, ...options });
    await server.connect(transport);
    await transport.handleRequest(request, response, request.body);
  }
  return { store, listener };
}

/** The 2.x server. `started` gets the handle of each task that its tool `export` starts. */
export function extensionTaskServer() {
  const store = new tasks2.InMemoryTaskStore();
  onTestFinished(() => store.close());
  const started = [];
  const handler = server2.createMcpHandler(() => {
    const tasks = new tasks2.TasksExtension(store);
    const server = new server2.McpServer({ name: "shop", version: "1.0.0" }, { extensions: [tasks] });
    server.registerTool("export", {}, async (context) => {
      const task = await tasks.create(context);
      started.push(store.handle(task.taskId));
      return task;
    });
    return server;
  });
  const fetch = (request) => handler.fetch(request);
  return { started, fetch, listener: getRequestListener(fetch) };
}

export async function extensionTaskClient(url, headers) {
  const tasks = new TasksClientExtension();
  const client = new client2.Client(
    { name: "agent", version: "1.0.0" },
    {
      versionNegotiation: { mode: { pin: "2026-07-28" } },
      extensions: [tasks],
      capabilities: { elicitation: {} },
    },
  );
  await client.connect(new client2.StreamableHTTPClientTransport(new URL(url), { requestInit: { headers } }));
  onTestFinished(() => client.close());
  return tasks;
}
