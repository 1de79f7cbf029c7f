// Other people's programs that the tests beside this file run. They take about 1 GB, so they are no dependencies.

import { homedir } from "node:os";
import { join, resolve } from "node:path";

export const FOLDER = resolve(process.env.AGENTS_DIR || join(homedir(), ".cache/taper-test-agents"));

export const VERSIONS = {
  "@anthropic-ai/claude-code": "2.1.358",
  "@openai/codex": "0.177.3",
  "@google/gemini-cli": "0.72.0",
  "mcp-proxy": "6.7.19",
  "@modelcontextprotocol/server-memory": "2026.8.31",
};
