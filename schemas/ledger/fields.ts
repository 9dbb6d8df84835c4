/** The zod building blocks that events, policies and queries share. */
import { z } from "zod";
import { count, limits } from "../limits.ts";
import { identifierFault, normalise, resourceFault } from "./names.ts";

function faultless(base: z.ZodString, faultOf: (text: string) => string | null): z.ZodString {
  return base.check((payload) => {
    const message = faultOf(payload.value);
    if (message !== null) payload.issues.push({ code: "custom", message, input: payload.value });
  });
}

const name = { minLength: 1, maxLength: limits.identifierChars };
export const identifier = faultless(z.string().overwrite(normalise), identifierFault).meta(name);
export const resource = faultless(z.string().overwrite(normalise), resourceFault).meta({
  minLength: 1,
  maxLength: limits.resourceChars,
});
export const purpose = identifier
  .nullable()
  .overwrite((value) => (value === "*" ? null : value))
  .default(null);

export const text = faultless(z.string(), (value) => {
  if (value.length > limits.textChars) return `must have at most ${count(limits.textChars)} characters`;
  return value.isWellFormed() ? null : "must not hold half of a surrogate pair";
}).meta({ maxLength: limits.textChars });

export const whole = z.int().min(0);

/** From least to most. */
export const privileges = ["View", "Operate", "Manage", "Administer"] as const;
export const privilege = z.enum(privileges);
export type Privilege = z.infer<typeof privilege>;
