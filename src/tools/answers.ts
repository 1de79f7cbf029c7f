// What each command needs in the server's answer before it reports success. Extra fields are welcome.

import * as z from "zod";

export const texts = z.array(z.string());
export const ruleAnswer = z.object({ allow: texts, deny: texts });
export const namedAnswer = z.object({ organization: z.string(), name: z.string() });

export const roleAnswer = namedAnswer.extend({
  accessRule: ruleAnswer,
  comment: z.string().optional(),
  resourceVersion: z.string(),
});
export const userAnswer = namedAnswer.extend({
  accessRule: ruleAnswer,
  manage: z.boolean().optional(),
  resourceVersion: z.string(),
});

export const keyAnswer = namedAnswer.extend({ manage: z.boolean().optional() });
export const versionedKeyAnswer = keyAnswer.extend({
  accessRule: ruleAnswer.optional(),
  resourceVersion: z.string(),
});
export const newKeyAnswer = keyAnswer.extend({ key: z.string().min(1) });

export const workloadAnswer = namedAnswer.extend({
  provider: z.string(),
  claims: z.record(z.string(), z.unknown()),
  warnings: texts.optional(),
});

export const pairAnswer = z.object({ id: z.string(), user: z.string() });
export const pairCountAnswer = z.object({ user: z.string(), count: z.int() });
export const purgeAnswer = z.object({
  count: z.int(),
  dryRun: z.boolean(),
  from: z.string().nullish(),
  to: z.string().nullish(),
});
