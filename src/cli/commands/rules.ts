// Testing, comparing and learning rules, none of which needs a server.

import type { Command } from "commander";
import * as z from "zod";
import { type Comparison, compareRules } from "../../access/containment/compare.js";
import { decide, describeRequest } from "../../access/rules/decide.js";
import { MAX_ENTRIES } from "../../access/rules/entry.js";
import type { PathPolicy } from "../../access/rules/policy.js";
import type { AccessRule, Rule } from "../../access/rules/rule.js";
import { ruleSchema } from "../../access/schemas.js";
import { notice } from "../../runtime/node/observing/log.js";
import type { Flags } from "../../runtime/node/settings/configuration.js";
import type { WrittenDocument } from "../../settings/document.js";
import { invalid, withErrorPrefix } from "../../support/errors.js";
import { fields } from "../../support/schema.js";
import { type JobChoice, jobCalls } from "../../tools/learn/job-calls.js";
import { learn } from "../../tools/learn/learn.js";
import { readWritten } from "../input.js";
import { filled, wholeNumber, withOutput } from "../options.js";
import { type Lines, type OutputOptions, show, showing } from "../output/output.js";
import { readLog } from "../read-log.js";
import { PATH_SETTINGS, policyOf, withSettings } from "../setting-flags.js";

const EXIT_CODES = { within: 0, beyond: 1, undecided: 2 };

/** Strict, since a mistyped request is refused, and so would pass any case that expects a refusal. */
const caseSchema = fields({
  method: z
    .string()
    .trim()
    .toUpperCase()
    .regex(/^[\w-]+$/, "must be one method, such as GET"),
  path: z.string().trim().startsWith("/", "must start with /"),
  sla: z
    .string()
    .trim()
    .nullish()
    .transform((sla) => sla || undefined),
  allowed: z.boolean("must be true or false, without quotes"),
});

const testSchema = fields({ accessRule: ruleSchema, cases: z.array(caseSchema).min(1, "is empty") });

/** Whatever holds a rule: a file of tests, a user, a key, a role, or the answer to a login. */
const holderSchema = z.looseObject({
  accessRule: ruleSchema,
  roles: z
    .array(z.string())
    .max(0, "their entries are not in accessRule; compare the output of taper whoami --json")
    .nullish(),
});

interface TestReport {
  readonly passed: number;
  readonly misses: readonly (z.output<typeof caseSchema> & { index: number; reason: string })[];
}

/** `argument` is a file, - for standard input, or the JSON itself. */
async function readArgument<Value>(
  argument: string,
  read: (document: WrittenDocument) => Value,
): Promise<Value> {
  if (!argument.trimStart().startsWith("{")) return readWritten(argument, read);
  const { readYaml } = await import("../../settings/document.js");
  return withErrorPrefix("the JSON given", () => read(readYaml(argument)));
}

function ruleIn(document: WrittenDocument): Rule {
  return Object.hasOwn(Object(document.value), "accessRule")
    ? document.validate(holderSchema).accessRule
    : document.validate(ruleSchema);
}

async function testRule(file: string, policy: PathPolicy): Promise<TestReport> {
  const { accessRule, cases } = await readArgument(file, (document) => document.validate(testSchema));
  const misses = cases.flatMap((one, index) => {
    const { allowed, reason } = decide(accessRule, one, policy);
    return allowed === one.allowed ? [] : [{ index, ...one, reason }];
  });
  return { passed: cases.length - misses.length, misses };
}

function describeTest({ passed, misses }: TestReport): Lines {
  const lines = misses.map(
    (miss) =>
      `cases[${miss.index}]: ${describeRequest(miss)} should be ${miss.allowed ? "allowed" : "refused"}: ${miss.reason}`,
  );
  return [...lines, `${passed} of ${passed + misses.length} cases pass`];
}

function describeComparison(comparison: Comparison): Lines {
  switch (comparison.verdict) {
    case "within":
      return ["yes: the second rule allows every request that the first allows"];
    case "undecided":
      return [`cannot decide: ${comparison.reason}`];
    case "beyond": {
      // In full, since a request that was cut short would show nothing.
      const { method, path, sla } = comparison.example;
      const request = `${method} ${path}${sla === undefined ? "" : ` with the SLA ${sla}`}`;
      return [`no: the first rule allows ${request}`, `The second refuses it: ${comparison.reason}`];
    }
  }
}

type LearnOptions = Flags & OutputOptions & JobChoice & { maxEntries?: number; generalize?: boolean };

async function learnRule(
  file: string | undefined,
  options: LearnOptions,
): Promise<{ accessRule: AccessRule }> {
  const { maxEntries = MAX_ENTRIES, generalize } = options;
  if (maxEntries < 1 || maxEntries > MAX_ENTRIES)
    throw invalid(`--max-entries must be from 1 to ${MAX_ENTRIES}`);
  const { extraMethods } = policyOf(options);
  const { calls, warnings } = await jobCalls((onLine) => readLog(file, onLine), options);
  for (const warning of warnings) notice(warning);
  const { allow, notes } = learn(calls, { maxEntries, generalize, extraMethods });
  for (const note of notes) notice(note);
  return { accessRule: { allow, deny: [] } };
}

export function addRuleCommands(program: Command): void {
  const rules = program.command("rule").description("test, compare and learn access rules, with no server");

  withOutput(withSettings(rules.command("test <file>"), PATH_SETTINGS))
    .description("check a rule against expected requests; exits 1 on a miss")
    .action(async (file: string, options: Flags & OutputOptions) => {
      const { misses } = await show(options, () => testRule(file, policyOf(options)), describeTest);
      if (misses.length > 0) process.exitCode = 1;
    });

  withOutput(withSettings(rules.command("compare <a> <b>"), PATH_SETTINGS))
    .description("say whether rule a lies within rule b; exits 1 if not, and 2 if undecided")
    .action(async (first: string, second: string, options: Flags & OutputOptions) => {
      if (first === "-" && second === "-") throw invalid("only one rule can come from standard input");
      const compare = async (): Promise<Comparison> =>
        compareRules(
          await readArgument(first, ruleIn),
          await readArgument(second, ruleIn),
          policyOf(options),
        );
      process.exitCode = EXIT_CODES[(await show(options, compare, describeComparison)).verdict];
    });

  withOutput(withSettings(rules.command("learn [file]"), ["extraMethods"]))
    .description("print the smallest rule that covers the requests in a log (default: standard input)")
    .option("--label <text>", "only the tokens with this label, and their descendants", filled)
    .option("--subject <subject>", "only the requests of this user, key or workload, such as acme/ci", filled)
    .option("--from <id>", "only this token or pair, and its descendants", filled)
    .option("--generalize", "put * in place of numbers, UUIDs and hashes")
    .option(
      "--max-entries <count>",
      `use wildcards to keep within this many entries; default ${MAX_ENTRIES}`,
      wholeNumber,
    )
    .action(showing(learnRule, ({ accessRule }) => accessRule.allow));
}
