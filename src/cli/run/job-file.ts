// `taper run --job FILE`: the command's flags, written in YAML. The flags' own definitions read the values, so the
// file takes whatever the command line takes, a flag that is added later included.

import type { Command, Option } from "commander";
import * as z from "zod";
import { invalid, messageOf } from "../../support/errors.js";
import { isObject } from "../../support/is-object.js";
import { fields, via } from "../../support/schema.js";
import { readWritten } from "../input.js";
import { isList } from "../options.js";

type Values = Record<string, unknown>;

/** A job's file often lies where the job can change it, so it must not choose whose credentials are sent where. */
const ONLY_AS_FLAGS = ["url", "user", "caCert", "job"];
/** Either flag replaces both in the file, since the server goes by the time if it gets both. */
const EXPIRY = ["expiresIn", "expiresAt"];

function parsed(option: Option, texts: readonly string[]): unknown {
  // An empty list must not pass for "no restriction". As on the command line, only `allow` may have nothing.
  if (texts.length === 0 && option.attributeName() === "deny") return [];
  try {
    return (texts.length > 0 ? texts : [""]).reduce<unknown>(
      (earlier, text) => (option.parseArg ? option.parseArg(text, earlier) : text),
      undefined,
    );
  } catch (error) {
    throw invalid(messageOf(error));
  }
}

function schemaOf(option: Option): z.ZodType {
  if (ONLY_AS_FLAGS.includes(option.attributeName()))
    return z.never({ error: `cannot be in a job's file; give ${option.long} on the command line` });
  if (!option.required) return z.boolean({ error: "must be true or false" });
  if (isList(option)) {
    return z
      .union([z.string(), z.array(z.string())], { error: "must be a string or a list of strings" })
      .transform(via((value) => parsed(option, [value].flat())));
  }
  const isCount = option.flags.endsWith("<count>");
  return z
    .unknown()
    .refine((value) => value !== null, "has no value; give it one, or remove the line")
    .pipe(isCount ? z.coerce.string() : z.string())
    .transform(via((text) => parsed(option, [text])));
}

function jobSchema({ options }: Command): z.ZodType<Values> {
  const shape = Object.fromEntries(options.map((one) => [one.attributeName(), schemaOf(one).optional()]));
  // `taper rule learn --json` prints the two lists inside this field.
  const accessRule = fields({ allow: shape.allow as z.ZodType, deny: shape.deny as z.ZodType }).optional();
  return fields({ ...shape, accessRule })
    .refine((job: Values) => !job.accessRule || (job.allow ?? job.deny) === undefined, {
      path: ["accessRule"],
      error: "cannot go with allow or deny",
    })
    .transform(({ accessRule, ...job }) => ({ ...job, ...(isObject(accessRule) && accessRule) }));
}

/** The options of `command`, over those in its `--job` file. A flag replaces the file's value, but deny entries add up. */
export async function optionsWithJob<Options extends { readonly deny?: string[] }>(
  command: Command,
  file: string,
): Promise<Options> {
  const job = await readWritten(file, (document) => document.validate(jobSchema(command)));
  const isGiven = (name: string): boolean => command.getOptionValueSource(name) === "cli";
  const isReplaced = (name: string): boolean => (EXPIRY.includes(name) ? EXPIRY : [name]).some(isGiven);
  const options = command.opts<Options>();
  const deny = [...((job.deny as string[] | undefined) ?? []), ...(options.deny ?? [])];
  return {
    ...options,
    ...Object.fromEntries(Object.entries(job).filter(([name]) => !isReplaced(name))),
    deny: deny.length > 0 ? deny : undefined,
  };
}
