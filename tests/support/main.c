#include "support/harness.h"

int main(int argc, char **argv)
{
	return harness_run(argc > 1 ? argv[1] : "*");
}
