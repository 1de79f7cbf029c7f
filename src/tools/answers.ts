// What each command needs in the server's answer before it reports success. Extra fields are welcome.

import * as z from "zod";
import { ANSWER_FIELDS } from "../contract/record-schemas.js";

const NAMED = { organization: true, name: true } as const;

export const texts = z.array(z.string());
export const ruleAnswer = z.object({ allow: texts, deny: texts });
export const namedAnswer = z.object({ organization: z.string(), name: z.string() });

export const roleAnswer = z.object(ANSWER_FIELDS.roles).partial({ comment: true });
export const userAnswer = z
  .object(ANSWER_FIELDS.users)
  .pick({ ...NAMED, accessRule: true, manage: true, resourceVersion: true });

const wholeKey = z.object(ANSWER_FIELDS.apiKeys);
export const keyAnswer = wholeKey.pick({ ...NAMED, manage: true });
export const versionedKeyAnswer = wholeKey.pick({
  ...NAMED,
  manage: true,
  accessRule: true,
  resourceVersion: true,
});
export const newKeyAnswer = keyAnswer.extend({ key: z.string().min(1) });

export const workloadAnswer = z
  .object(ANSWER_FIELDS.workloads)
  .pick({ ...NAMED, provider: true, claims: true, warnings: true });

export const pairAnswer = z.object({ id: z.string(), user: z.string() });
export const pairCountAnswer = z.object({ user: z.string(), count: z.int() });
export const purgeAnswer = z.object({
  count: z.int(),
  dryRun: z.boolean(),
  from: z.string().nullish(),
  to: z.string().nullish(),
});
