// The official MCP servers and clients, of both lines. Each server notes which of its tools ran.

import * as client2 from "@modelcontextprotocol/client";
import { ClientCredentialsProvider } from "@modelcontextprotocol/sdk/client/auth-extensions.js";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { McpServer } from "@modelcontextprotocol/sdk/server/mcp.js";
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js";
import * as server2 from "@modelcontextprotocol/server";
import { onTestFinished } from "vitest";

/** Some tools, and only one prompt. */
export const SUB_AGENT = (endpoint) => [
  `read:${endpoint}`,
  `write:${endpoint}/tools/get_*`,
  `read:${endpoint}/prompts/grüße`,
];

function furnished(Server, ran) {
  const server = new Server({ name: "shop", version: "1.0.0" });
  for (const name of ["get_order", "get_stock", "delete_order"])
    server.registerTool(
      name,
      {},
      () => ran.push(name) && { content: [{ type: "text", text: `${name} ran` }] },
    );
  for (const name of ["grüße", "internal"]) server.registerPrompt(name, {}, () => ({ messages: [] }));
  server.registerResource("keys", "file:///keys", {}, ({ href }) => ({
    contents: [{ uri: href, text: "k" }],
  }));
  return server;
}

/** The 1.x server with sessions, as a node:http listener. */
export function sessionServer(options = {}) {
  const ran = [];
  const sessions = new Map();
  async function listener(request, response) {
    const id = request.headers["mcp-session-id"];
    if (id && !sessions.has(id)) return response.writeHead(404).end();
    let transport = sessions.get(id);
    if (!transport) {
      transport = new StreamableHTTPServerTransport({
        sessionIdGenerator: () => crypto.randomUUID(),
        onsessioninitialized: (id) => sessions.set(id, transport),
        onsessionclosed: (id) => sessions.delete(id),
        ...options,
      });
      await furnished(McpServer, ran).connect(transport);
    }
    await transport.handleRequest(request, response, request.body);
  }
  return { ran, sessions, listener };
}

/** The 2.x server, which is stateless and speaks both revisions, as a fetch handler. */
export function statelessServer() {
  const ran = [];
  const handler = server2.createMcpHandler(() => furnished(server2.McpServer, ran));
  return { ran, fetch: (request) => handler.fetch(request) };
}

const LINES = {
  "1.x": [{ Client, StreamableHTTPClientTransport, ClientCredentialsProvider }, {}],
  "2.x": [client2, {}],
  "2.x on the stateless revision": [client2, { versionNegotiation: { mode: { pin: "2026-07-28" } } }],
};
export const MCP_CLIENTS = Object.keys(LINES);

/** Connects for the current test, with `headers` or with the `login` of the client-credentials grant. */
export async function mcpClient(line, url, { headers = undefined, login = undefined }) {
  const [sdk, options] = LINES[line];
  const client = new sdk.Client({ name: "agent", version: "1.0.0" }, options);
  const authProvider = login && new sdk.ClientCredentialsProvider(login);
  await client.connect(
    new sdk.StreamableHTTPClientTransport(new URL(url), { requestInit: { headers }, authProvider }),
  );
  onTestFinished(() => client.close());
  return client;
}

/** What a client is shown, and what it is let do. */
export async function experienceOf(client) {
  const names = (items) => items.map(({ name }) => name);
  const works = (calling) =>
    calling.then(
      () => true,
      () => false,
    );
  return {
    tools: names((await client.listTools()).tools),
    prompts: names((await client.listPrompts()).prompts),
    resources: names((await client.listResources()).resources),
    mayCall: {
      get_order: await works(client.callTool({ name: "get_order" })),
      get_stock: await works(client.callTool({ name: "get_stock" })),
      delete_order: await works(client.callTool({ name: "delete_order" })),
    },
    mayRead: {
      greetingPrompt: await works(client.getPrompt({ name: "grüße" })),
      internalPrompt: await works(client.getPrompt({ name: "internal" })),
      keysResource: await works(client.readResource({ uri: "file:///keys" })),
    },
  };
}

export const AS_SUB_AGENT = {
  tools: ["get_order", "get_stock"],
  prompts: ["grüße"],
  resources: [],
  mayCall: { get_order: true, get_stock: true, delete_order: false },
  mayRead: { greetingPrompt: true, internalPrompt: false, keysResource: false },
};
