import { execFileSync } from "node:child_process";
import { expect, test } from "vitest";
import { EXAMPLES } from "../../src/cli/help/examples.js";
import { commandsOf, fullName } from "../../src/cli/help/tree.js";
import { buildProgram, COMMAND_FILES } from "../../src/cli/program.js";

const program = await buildProgram();
const commands = commandsOf(program);

test("each command's help has an example of it", () => {
  for (const command of commands) {
    let help = "";
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    expect(help, "add one to src/cli/help/examples.ts").toContain(`\nExamples:\n  ${fullName(command)}`);
  }
});

test("a command that is named is loaded with only the others of its file", async () => {
  const listed = Object.values(COMMAND_FILES).flatMap((files) => files.map(([names]) => names));
  for (const names of listed) {
    const loaded = (await buildProgram(names[0])).commands.map((command) => command.name());
    expect(loaded).toEqual([...names, "completion"]);
  }
});

test("the help puts every command under a heading, and tells login from auth login", () => {
  let help = "";
  program.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
  expect(help).not.toContain("\nCommands:");
  expect(help).toMatch(/\nRun a server:\n {2}serve /);
  expect(help).toMatch(/'taper auth login' saves a token.*\n'taper login' saves nothing/);
});

test.each(EXAMPLES)("the example parses: %s", async (example) => {
  const script = `printf '%s\\n' ${example.replace(/ [<>] \S+$/, "")}`;
  const [, ...words] = execFileSync("sh", ["-fc", script], { encoding: "utf8" }).trimEnd().split("\n");
  const reached = [];
  for (const command of commands) {
    command.exitOverride();
    if (command.commands.length === 0) command.action(() => void reached.push(fullName(command)));
  }
  await program.parseAsync(words, { from: "user" });
  expect(reached).toHaveLength(1);
  expect(example.startsWith(reached[0])).toBe(true);
});
