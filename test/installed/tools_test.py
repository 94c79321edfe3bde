"""AddressSanitizer and Valgrind work on users' programs with the ordinary build of the library."""

import unittest

from installation import InstalledTest, run

ASAN = "-fsanitize=address"


class ToolsTest(InstalledTest):
    def test_a_correct_program_is_clean_under_address_sanitizer(self) -> None:
        objects = [self.compile("workout.cc", "-g", ASAN)]
        for line in "shared", "archive":
            program = self.link(objects, ASAN, *self.lines[line])
            for fake_stacks in 0, 1:
                with self.subTest(line, fake_stacks=fake_stacks):
                    options = f"detect_stack_use_after_return={fake_stacks}"
                    self.assertEqual(run(program, ASAN_OPTIONS=options), "")

    def test_address_sanitizer_reports_an_overflow_in_a_bthread(self) -> None:
        objects = [self.compile("../../linked/planted.c", "-g", ASAN)]
        report = run(self.link(objects, ASAN, *self.lines["shared"]), "overflow", fails=True)
        self.assertIn("stack-buffer-overflow", report)
        self.assertIn("in overflow_after_parking", report)

    def test_a_correct_program_is_clean_under_valgrind(self) -> None:
        program = self.link([self.compile("workout.cc", "-gdwarf-4")], *self.lines["shared"])
        report = run("valgrind", "--error-exitcode=1", "--fair-sched=yes", "--leak-check=full",
                     "--errors-for-leak-kinds=definite", "--show-leak-kinds=definite", program)
        self.assertIn("ERROR SUMMARY: 0 errors", report)
        self.assertNotIn("switching stacks", report)


if __name__ == "__main__":
    unittest.main()
