import type * as Swagger from '@nestjs/swagger';

type Describe = (swagger: typeof Swagger) => MethodDecorator | PropertyDecorator;

const pending: ((swagger: typeof Swagger) => void)[] = [];

/** A Swagger decorator that is applied only once the OpenAPI document is asked for, as loading Swagger slows the start. */
export const Described =
  (describe: Describe) =>
  (target: object, name: string | symbol, descriptor?: PropertyDescriptor): void => {
    pending.push((swagger) => void describe(swagger)(target, name, descriptor as PropertyDescriptor));
  };

export async function loadSwagger(): Promise<typeof Swagger> {
  const swagger = await import('@nestjs/swagger');
  for (const apply of pending.splice(0)) apply(swagger);
  return swagger;
}
