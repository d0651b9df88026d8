// What Swagger's decorators cannot say about the API.
import { getSchemaPath, type OpenAPIObject } from '@nestjs/swagger';
import { isDeepStrictEqual } from 'node:util';
import { ANY_JSON } from '../http/swagger.decorators.js';

export type Schemas = NonNullable<NonNullable<OpenAPIObject['components']>['schemas']>;
export type Schema = Exclude<Schemas[string], { $ref: string }>;

/** Swagger gives any JSON the type `object`, and puts `nullable` beside a reference, where it has no effect. */
export function allowNulls(schemas: Schemas): void {
  for (const { properties = {} } of Object.values(schemas) as Schema[]) {
    for (const [name, property] of Object.entries(properties)) {
      const { description, nullable, oneOf, allOf: [target] = [] } = property as Schema;
      if (isDeepStrictEqual(oneOf, ANY_JSON.oneOf)) properties[name] = { description: description ?? 'Any JSON.' };
      else if (nullable && target && '$ref' in target)
        properties[name] = { ...schemas[target.$ref.replace(getSchemaPath(''), '')], description, nullable };
    }
  }
}

/** Swagger marks every body as required. An empty body counts as `{}`, so a body with no required field is optional. */
export function markOptionalBodies({ paths, components }: OpenAPIObject): void {
  const optional = new Set(
    Object.entries(components?.schemas ?? {})
      .filter(([, schema]) => 'properties' in schema && !schema.required?.length)
      .map(([name]) => getSchemaPath(name)),
  );
  for (const operation of Object.values(paths).flatMap(({ post, put, patch }) => [post, put, patch])) {
    const body = operation?.requestBody;
    if (!body || '$ref' in body) continue;
    const schema = body.content['application/json']?.schema;
    if (schema && '$ref' in schema && optional.has(schema.$ref)) body.required = false;
  }
}
