// The tree of commands. Each file of commands is loaded only when it is needed, so that a command starts fast.

import { Command } from "commander";
import { VERSION } from "../support/version.js";
import { addCompletionCommand } from "./help/completion.js";
import { addExamples } from "./help/examples.js";

/** The commands that a file adds, and how to load the function that adds them. */
type CommandFile = readonly [names: readonly string[], load: () => Promise<(program: Command) => void>];

/** By their heading in the help. */
export const COMMAND_FILES: Readonly<Record<string, readonly CommandFile[]>> = {
  "Log in at this terminal:": [
    [["auth"], async () => (await import("./commands/auth.js")).addAuthCommands],
    [["passwd"], async () => (await import("./commands/passwd.js")).addPasswdCommand],
  ],
  "Use tokens in scripts and jobs:": [
    [["run"], async () => (await import("./commands/run.js")).addRunCommand],
    [["login", "logout", "whoami"], async () => (await import("./commands/session.js")).addSessionCommands],
    [["upstreams"], async () => (await import("./commands/upstreams.js")).addUpstreamsCommand],
    [["check"], async () => (await import("./commands/check.js")).addCheckCommand],
  ],
  "Manage who may do what:": [
    [["user"], async () => (await import("./commands/users.js")).addUserCommands],
    [["role"], async () => (await import("./commands/roles.js")).addRoleCommands],
    [["apikey"], async () => (await import("./commands/api-keys.js")).addApiKeyCommands],
    [["workload"], async () => (await import("./commands/workloads.js")).addWorkloadCommands],
    [["token"], async () => (await import("./commands/tokens.js")).addTokenCommands],
    [["who-can"], async () => (await import("./commands/who-can.js")).addWhoCanCommand],
  ],
  "Keep an organisation in a file:": [
    [
      ["diff", "apply", "export", "schema"],
      async () => (await import("./commands/setup.js")).addSetupCommands,
    ],
  ],
  "Study rules and logs:": [
    [["rule"], async () => (await import("./commands/rules.js")).addRuleCommands],
    [["audit"], async () => (await import("./commands/audit.js")).addAuditCommands],
  ],
  "Run a server:": [
    [
      ["serve", "hash-password", "admin", "store"],
      async () => (await import("./commands/server.js")).addServerCommands,
    ],
    [["key"], async () => (await import("./commands/keys.js")).addKeyCommands],
    [["gateway"], async () => (await import("./commands/gateway.js")).addGatewayCommand],
  ],
  "Serve Eclipse Arrowhead systems:": [
    [
      ["service-token", "provider-key"],
      async () => (await import("./arrowhead/commands.js")).addServiceTokenCommands,
    ],
  ],
};

const ABOUT_LOGINS = `
'taper auth login' saves a token on this machine, and later commands use it.
'taper login' saves nothing: it prints a new token, for a script to pass on.

Commands that call a server use the saved login, unless TAPER_TOKEN,
TAPER_TOKEN_FILE, TAPER_WORKLOAD, TAPER_USER (with TAPER_PASSWORD) or
TAPER_API_KEY is set.`;

/** If the first argument names a command, only its file is loaded. Help, completion and a misspelt name need them all. */
export async function buildProgram(firstArgument = ""): Promise<Command> {
  const program = new Command("taper")
    .description("Encrypted, scoped, revocable tokens whose rights only shrink as they are handed down.")
    .version(VERSION)
    .enablePositionalOptions()
    // The value of a mistyped --password=... is still a secret.
    .configureOutput({
      outputError: (text, write) => write(text.replace(/(unknown option '[^=']*)=.*'/s, "$1'")),
    })
    .addHelpText("after", ABOUT_LOGINS);
  if (firstArgument === "--version") return program;

  const named = Object.values(COMMAND_FILES)
    .flat()
    .find(([names]) => names.includes(firstArgument));
  for (const [heading, files] of Object.entries(COMMAND_FILES)) {
    program.commandsGroup(heading);
    for (const [, load] of files.filter((file) => !named || file === named)) {
      const addCommands = await load();
      addCommands(program);
    }
  }
  addCompletionCommand(program.commandsGroup("Get help:"));
  program.helpCommand(true);
  addExamples(program);
  return program;
}
