#!/usr/bin/env node
import { Command } from "commander";
import { explain } from "../support/errors.js";
import { printable } from "../support/text.js";
import { VERSION } from "../support/version.js";
import { addApiKeyCommands } from "./commands/api-keys.js";
import { addKeyCommands } from "./commands/keys.js";
import { addRunCommand } from "./commands/run.js";
import { addServerCommands } from "./commands/server.js";
import { addServiceTokenCommands } from "./commands/service-tokens.js";
import { addSessionCommands } from "./commands/session.js";
import { addTokenCommands } from "./commands/tokens.js";
import { addUserCommands } from "./commands/users.js";

const program = new Command("taper")
  .description("Encrypted, scoped, revocable tokens whose rights only shrink as they are handed down.")
  .version(VERSION)
  .enablePositionalOptions()
  .addHelpText(
    "after",
    "\nCommands that call a server read TAPER_URL, TAPER_TOKEN, TAPER_USER, TAPER_PASSWORD and TAPER_API_KEY.",
  );

addSessionCommands(program);
addRunCommand(program);
addUserCommands(program);
addApiKeyCommands(program);
addTokenCommands(program);
addServiceTokenCommands(program);
addServerCommands(program);
addKeyCommands(program);

// A reader such as `head` may leave early.
process.stdout.on("error", () => {});

try {
  await program.parseAsync();
} catch (error) {
  process.stderr.write(`taper: ${printable(explain(error))}\n`);
  process.exitCode = 1;
}
// A worker's channel to its primary would keep it alive.
if (process.connected) process.exit();
